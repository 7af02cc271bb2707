"""What may be wrong with the prior, and what else than demand moves a count. Sizes come from `sizes`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from odnow.estimation.fitting.overload import Overload
from odnow.estimation.inputs.setting import Setting
from odnow.estimation.inputs.sight import Sight
from odnow.estimation.solver.errors import CountErrors, DemandErrors, Shared, Terms
from odnow.estimation.solver.sizes import START, Sizes
from odnow.model.arrays import Floats, ratio
from odnow.model.demand import Pairs
from odnow.traffic.loading import Loading

VAGUE = 2.5  # a seed's errors, as multiples of a prior's
SLOW = 1.2  # travel times beyond this multiple of free flow are congestion
CALM = 0.1  # delay over free time at which the model is half trusted
FIRST_DIVERSIONS = 0.01  # the same, at which drivers who are under way begin to turn off
KEENNESS = 1.5  # doubt about the worth of a minute on all links, as a multiple of that on one
FITS_S = 180.0  # how long a stop-and-go wave takes to pass
HEAVIER = 0.2  # a pair's own relative error falls as this power of its volume
MOST_OWN = 1.6
JAM_S = 900.0  # how long drivers keep to a diversion
GRIDLOCK_S = 7200.0  # how long a locked network stays much the same
MOST_DIVERTED = 5.0  # times a detector's usual flow


def _square(factor: Floats) -> Floats:
    return factor @ factor.T


def surging(pairs: Pairs, made: Floats, usual: Floats) -> Floats:
    """[intervals, pairs] how many times the usual a pair's zones have, if clearly more; else 0."""
    growth = np.zeros(made.shape)
    for zone in (pairs.origin, pairs.destination):
        more, meant = (np.array([np.bincount(zone, row) for row in volume]) for volume in (made, usual))
        surge = (more - 3 * np.sqrt(more)) / (1.2 * meant + 1)
        growth = np.maximum(growth, np.where(surge > 1, surge, 0)[:, zone])
    return growth


def demand_errors(setting: Setting, level: Floats, sizes: Sizes) -> DemandErrors:
    """Errors in proportion to [intervals, pairs] of trips."""
    part, line, pairs = setting.horizon.part, setting.slot_line, setting.scenario.pairs
    vague = np.where(setting.given.stated, 1.0, VAGUE)[:, None]
    weight = setting.with_past(part @ (level * vague))
    weight[:, : len(setting.periods)] *= vague[0]
    groupings = {"all": 0 * pairs.origin, "origin": pairs.origin, "destination": pairs.destination}
    shared = {name: Shared.by(zone, line.terms(name, sizes), len(line)) for name, zone in groupings.items()}
    noise = sizes.variance("trips") * setting.with_past(part @ level)
    for place, period in enumerate(setting.periods):  # a past surge had a pattern of its own
        growth = surging(pairs, period.made[None], period.usual[None])[0]
        noise[:, place] += (np.maximum(growth - 1, 0) * period.usual) ** 2
    # A prior is surer, for their size, of heavy pairs than of light ones.
    volume = level.mean(axis=0)
    own_scale = np.minimum((volume * volume.sum() / (volume @ volume)) ** -HEAVIER, MOST_OWN)
    return DemandErrors(weight, noise, line.terms("pair", sizes), shared, own_scale[:, None])


@dataclass(frozen=True, eq=False)
class CountDoubts:
    setting: Setting
    loading: Loading
    expected: Floats  # [blocks, detectors] counts, the past included
    undecided: Floats  # the model's own vehicles among them, but for those whose routes are settled

    @cached_property
    def taste_prior(self) -> Floats:
        """[links] relative variance of each link's appeal: a long link has more to like or dislike."""
        return self.setting.scenario.network.links.free_time_s / 60

    def _switching(self, sight: Sight) -> Floats:
        """[detectors, detectors] what `tastes` do to the shares of counts."""
        keen = KEENNESS * sight.switching @ self.taste_prior
        return _square(np.column_stack((sight.switching * np.sqrt(self.taste_prior), keen)))

    def tastes(self, by_link: Floats) -> Floats:
        """[..., links] times the covariance of tastes, in which drivers may also mind time more or less."""
        minutes = self.taste_prior
        return by_link * minutes + KEENNESS**2 * np.outer(by_link @ minutes, minutes)

    @cached_property
    def _upstream(self) -> Floats:
        """[detectors, links] the share of each link that the vehicles at each detector have driven."""
        points, share = self.setting.points, self.setting.sight.upstream.copy()
        share[np.arange(len(share)), points.link] *= points.position
        return share

    @cached_property
    def _congestion(self) -> tuple[Floats, Floats]:
        """Root of delay over free time: [blocks, 1] overall, [blocks, detectors] on the way to each."""
        setting, blocks = self.setting, self.setting.horizon.blocks
        free, upstream = setting.scenario.network.links.free_time_s, setting.sight.upstream
        delay, flow = (
            np.maximum(self.loading.link_times(blocks) - SLOW * free, 0),
            self.loading.link_counts(blocks),
        )
        overall = ratio((flow * delay).sum(axis=1), flow @ free)[:, None]
        local = ratio(delay @ upstream.T, upstream @ free)
        past = ((len(setting.periods), 0), (0, 0))
        overall, local = (np.pad(np.sqrt(np.minimum(x, 2)), past, "mean") for x in (overall, local))
        return overall, local

    @property
    def jammed(self) -> Floats:
        """[blocks, 1] root of delay over free time, in the whole network."""
        return self._congestion[0]

    @property
    def calm(self) -> float:
        """1 when traffic flows, falling toward 0 as jams make the model less to be trusted."""
        return float(1 / (1 + (self.jammed**2).mean() / CALM))

    @cached_property
    def choosing(self) -> Floats:
        """[blocks, detectors] the vehicles whose routes are in doubt. In a jam, anyone may turn off."""
        flowing = np.exp(-(self.jammed**2 + self.overload.gridlock).mean() / FIRST_DIVERSIONS)
        return self.expected + flowing * (self.undecided - self.expected)

    @cached_property
    def overload(self) -> Overload:
        return Overload(self.setting, self.expected, self.jammed**2)

    @cached_property
    def _shapes(self) -> dict[str, tuple[Floats, Floats | None]]:
        """The scale of each error in each row, and its covariance among detectors."""
        sight, expected = self.setting.sight, self.expected
        # One rate for the whole horizon, so that vehicles missed in one block are owed in another.
        horizon, count = self.setting.horizon, self.setting.counts.count
        flow = np.fmax(expected[-len(count) :].sum(axis=0), np.nansum(count, axis=0))
        rate = np.broadcast_to(flow / (horizon.time - horizon.start), expected.shape)
        learned = np.isnan(self.setting.scenario.detectors.variance)
        (overall, local), doubt_s = self._congestion, self.setting.conditions.doubt_s
        shapes = {
            **{name: (rate, _square(self._upstream * s)) for name, s in doubt_s.items()},
            "fits": (60 * rate * local, None),
            "bias": (expected * learned, None),
            "miscount": (np.sqrt(expected + 1) * learned, None),
            "timing": (np.sqrt(60 * rate), None),
            "taste": (self.choosing, self._switching(sight)),
            "choice": (np.sqrt(expected), sight.choice_noise),
        }
        wide = sight.in_jam
        reach, among = np.minimum(ratio(wide.count, sight.count, 1.0), MOST_DIVERTED), self._switching(wide)
        shapes["diversion"] = self.choosing * reach * overall, among
        choosy = np.maximum(wide.choice_noise.diagonal(), 0)
        tangled = np.sqrt(choosy + choosy.mean()) * (1 + 3 * overall**2)  # nothing on a corridor
        shapes["disruption"] = expected * local * tangled, None
        shapes["detour"] = self.choosing * reach, among
        return shapes | self.overload.shapes()

    def errors(self, sizes: Sizes) -> dict[str, CountErrors]:
        line = self.setting.block_line
        apart, in_jam, in_gridlock = np.eye(len(line)), line.fading(JAM_S), line.fading(GRIDLOCK_S)
        in_time = {
            "lag": line.across_edges(line.drift()),
            "queue": line.across_edges(line.drift()),
            "timing": line.across_edges(np.eye(len(line.edges))),
            "fits": line.across_edges(line.drift(FITS_S)),
            "miscount": apart,
            "choice": apart,
            "diversion": in_jam,
            "disruption": in_jam,
            "blockage": in_gridlock,
            "flight": in_gridlock,
            "standstill": in_jam,
        }

        def terms(name: str) -> Terms:
            brief = {name: sizes.variance(name) * in_time[name]} if name in in_time else {}
            return brief | (line.terms(name, sizes) if f"{name}.lasting" in START else {})

        return {name: CountErrors(scale, terms(name), among) for name, (scale, among) in self._shapes.items()}

    def extra_time_s(self, weights: Floats, sizes: Sizes) -> Floats:
        """[edges of blocks, links] how much longer travel took, given [blocks, detectors] of weights."""
        setting = self.setting
        pull = (self._shapes["lag"][0] * weights)[len(setting.periods) :] @ self._upstream
        late = -np.diff(setting.block_line.drift(), axis=1) @ pull
        return late * sum(sizes.variance(name) * s**2 for name, s in setting.conditions.doubt_s.items())
