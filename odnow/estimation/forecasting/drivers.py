"""How drivers respond to measures: a loading in which they learn of the roads every few minutes.

All drivers know of closures and turn bans, and go round them by the times that the roads usually take. Only
the rerouting share knows the present times, and turns off for a queue. They respond to what differs from the
same traffic without any measure, so that the fitted routes stay where nothing has changed.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from odnow.estimation.forecasting.future import Future
from odnow.estimation.forecasting.junctions import Turns, delay_at_signals_s, green_factors
from odnow.estimation.state.measures import added_trips
from odnow.model.arrays import Flags, Floats, ratio
from odnow.model.demand import Routes
from odnow.model.plans import Plan
from odnow.traffic.choice import MISJUDGED_S
from odnow.traffic.diversions import diverted, turn_of
from odnow.traffic.loading import Loading, finished
from odnow.traffic.rerouting import Known, Navigator
from odnow.traffic.simulator import departures
from odnow.traffic.snapshot import Packets
from odnow.traffic.steering import SteeredSimulator


@dataclass(frozen=True)
class Responding:
    update_s: int = 120  # between two pieces of news, or one step of the traffic state if that is longer
    flow_s: float = 300.0  # the mean age of the vehicles from which the flow at a junction is taken
    at_closure_s: float = 60.0  # the wait for a road to open that drivers put up with
    in_queues_s: float = 300.0  # and the delay beyond the usual. With less, they would chase the noise
    in_the_news_s: float = 2400.0  # a delay that the others hear of too


RESPONDING = Responding()


class Usual(NamedTuple):
    """The expected traffic without any measure. Lists are by update."""

    future: Future
    loading: Loading
    time_s: list[Floats]  # [queues]
    signal_s: list[Floats]  # [links]


@dataclass(frozen=True, eq=False)
class Drivers:
    future: Future  # which may be another than that which they are used to
    rerouting_share: float
    navigator: Navigator
    turns: Turns
    usual: Usual | None = None  # without it, nobody responds

    @classmethod
    def of(cls, future: Future, rerouting_share: float) -> "Drivers":
        network, settings = future.onset.network, future.fit.inputs.scenario.settings
        turns = Turns.of(
            network, future.onset.routes, future.peak_vps, future.supply.entry_vps, settings.left_hand_traffic
        )
        navigator = Navigator(network, future.supply.run_time_s.min(axis=0) + network.links.toll_s)
        drivers = cls(future, rerouting_share, navigator, turns)
        run = Run(drivers, Plan())
        return replace(drivers, usual=Usual(future, run.loading, run.time_s, run.signal_s))

    def loading(self, plan: Plan) -> Loading:
        if self.usual and self.usual.future is self.future and plan == Plan():
            return self.usual.loading
        return Run(self, plan).loading

    def extra_trips(self, plan: Plan) -> Floats:
        """[slots to come, pairs]"""
        future = self.future
        return added_trips(future.fit.inputs.scenario, plan.extra_trips, future.slots, future.volume)


class Run:
    """The traffic under a plan, loaded to the end."""

    def __init__(self, drivers: Drivers, plan: Plan) -> None:
        future, onset, size = drivers.future, drivers.future.onset, drivers.future.packet_size
        self._drivers, self._plan, self._usual = drivers, plan, drivers.usual
        self._supply = supply = future.roads(plan.incidents)
        trips = future.trips(future.volume + drivers.extra_trips(plan))
        slots, trips, start = onset.to_load(supply, future.slots, trips, size)
        routes, packets = onset.routes, start.packets.then(departures(slots, trips, size, start.time))
        for each in plan.diversions:
            routes, packets = diverted(onset.network, routes, packets, each, onset.time_s, start.time)
        self._under_way = len(start.packets.size)
        old, new = packets.split(self._under_way)
        start = replace(start, packets=old)
        self._simulator = SteeredSimulator(onset.network, routes, supply, start, new, size)
        # The same draws for each plan, so that chance does not tell two plans apart
        self._informed = np.random.default_rng(0).random(len(packets.size)) < drivers.rerouting_share
        self._flow_vps = onset.flow_vps

        self.time_s: list[Floats] = []
        self.signal_s: list[Floats] = []
        self.slower_s = np.zeros(supply.run_time_s.shape)  # what it adds to the delay at signals
        steps, span = len(self.slower_s), max(RESPONDING.update_s // supply.step_s, 1)
        for step in range(0, steps, span):
            self._advance(slice(step, min(step + span, steps)))
        self.loading = finished(self._simulator, onset.network, routes, supply, start, start)

    def as_driven(self) -> tuple[Routes, Packets, Packets]:
        """The routes taken in the end; and on those, the packets under way at the start, and the new."""
        routes, packets = self._simulator.as_driven()
        return routes, *packets.split(self._under_way)

    def _advance(self, steps: slice) -> None:
        simulator, supply = self._simulator, self._supply
        now_s, until_s = float(steps.start * supply.step_s), float(steps.stop * supply.step_s)
        self._at_junctions(steps)
        waits_s = simulator.waits_s(steps.start, steps.stop - steps.start)
        self.time_s.append(waits_s + np.pad(supply.run_time_s[steps.start], (0, len(supply.storage))))
        if self._usual:
            self._turn_off(waits_s, self._usual.time_s[len(self.time_s) - 1], now_s, until_s)
        simulator.release(now_s, until_s)
        simulator.advance(int(supply.edges[steps.stop]))
        entered_vps = simulator.entered(steps) / (until_s - now_s)
        self._flow_vps = entered_vps + np.exp((now_s - until_s) / RESPONDING.flow_s) * (
            self._flow_vps - entered_vps
        )

    def _at_junctions(self, steps: slice) -> None:
        """The capacities of turns and the delay at signals follow the flows, lanes and green shares."""
        turns, supply, usual, now = self._drivers.turns, self._supply, self._usual, steps.start
        longer = green_factors(turns.network, self._plan.incidents, supply.middles[now])
        self._simulator.limit_turns(turns.link, turns.onto, turns.capacity_vps(self._flow_vps, longer))
        if not turns.network.nodes.signal.any():
            return
        factor = ratio(
            supply.capacity_vps[now], (usual.loading.supply if usual else supply).capacity_vps[now], 1.0
        )
        self.signal_s.append(delay_at_signals_s(turns.network, self._flow_vps, factor, longer))
        if usual:
            added_s = self.signal_s[-1] - usual.signal_s[len(self.signal_s) - 1]
            self.slower_s[steps] = np.maximum(added_s, -self._drivers.future.onset.traffic.signal_s)
            self._simulator.slow_down(steps, self.slower_s[now])

    def _turn_off(self, waits_s: Floats, usual_s: Floats, now_s: float, until_s: float) -> None:
        links, navigator = self._drivers.future.onset.network.links, self._drivers.navigator
        closed_s, has_ban, bans = self._barriers(now_s, until_s)
        toll_s, shut = np.pad(links.toll_s, (0, len(closed_s))), np.flatnonzero(closed_s[:, 0] <= now_s)
        time_s, usual_s = self.time_s[-1] + toll_s, usual_s + toll_s
        time_s[shut] -= waits_s[shut]  # the wait there is that for it to open
        known = Known(time_s, usual_s, closed_s, has_ban, bans, RESPONDING.in_queues_s)
        turn_off = partial(self._simulator.turn_off, navigator, (now_s, until_s))
        turn_off(known, self._informed)
        if len(bans) or np.isfinite(closed_s).any():
            # They misjudge times as in route choice, anew in each period, and so spread over similar detours.
            error = np.random.default_rng(int(now_s)).standard_normal(len(usual_s))
            judged_s = np.maximum(usual_s + error * np.sqrt(MISJUDGED_S * usual_s), 0)
            barred = known._replace(time_s=judged_s, accepted_s=judged_s, tolerated_s=RESPONDING.at_closure_s)
            turn_off(barred, np.ones_like(self._informed), forced=True)
        turn_off(known._replace(tolerated_s=RESPONDING.in_the_news_s), ~self._informed)

    def _barriers(self, now_s: float, until_s: float) -> tuple[Floats, Flags, Floats]:
        """As in `Known`. Drivers know of a closure or a turn ban from the period in which it begins."""
        network, zero = self._drivers.turns.network, self._supply.start
        count = len(network.links.ids)
        closed_s = np.tile([np.inf, -np.inf], (count, 1))
        for each in self._plan.incidents:
            if each.capacity_factor == 0 and each.start - zero < until_s and now_s < each.end - zero:
                span = closed_s[network.links.index_of(each.link_id)]
                span[:] = min(span[0], each.start - zero), max(span[1], each.end - zero)
        timed = [(*turn_of(network, each), each.start - zero, each.end - zero) for each in self._plan.bans]
        bans = np.array([each for each in timed if each[2] < until_s and now_s < each[3]], float).reshape(
            -1, 4
        )
        return closed_s, np.bincount(bans[:, 0].astype(np.int64), minlength=count) > 0, bans
