"""The experiments of Tavana 2001, section 6.5, on a small town of our own.

python -m benchmarks.papers.tavana

Six zones lie around a grid of 4 x 4 junctions, and every other street has a detector that counts
without error. Unless a line says otherwise, the estimator is `batch`, drivers choose as it assumes (by
logit), counts are by the minute, cells last five minutes, and the prior is flat at the uncongested level.

The paper's estimator assumes equilibrium, so its experiments with the right and the wrong route choice are
swapped here. Our copy lacks the figures with its results, so we compare with its text.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import permutations, product

import numpy as np

from odnow.estimation.run import estimate
from odnow.estimation.simulation import equilibrium_of, traffic_of
from odnow.model.arrays import Floats, overlap
from odnow.model.clock import DAY_S
from odnow.model.demand import ANY_DAY, DayProfile, KnownTotal, Prior
from odnow.model.readings import Readings
from odnow.model.scenario import Scenario
from tests.builders import MONDAY, network_of, road, scenario_of

GATES = {"A": "00", "B": "02", "C": "13", "D": "33", "E": "31", "F": "20"}
BASE_VPH = 170.0  # of the mean pair
LEVELS = {"uncongested": 1.0, "congested": 1.75, "over-congested": 2.5}
EDGES = 300 * np.arange(13)
SETTLED_S = 2700  # trips that set off later may not have been seen to their end


def town() -> Scenario:
    random, streets = np.random.default_rng(0), []
    for row, column, (down, right) in product(range(4), range(4), ((0, 1), (1, 0))):
        if row + down < 4 and column + right < 4:
            ends, km = (f"{row}{column}", f"{row + down}{column + right}"), random.uniform(0.6, 1.0)
            streets += [road(*way, km=km, kph=50, vph=900) for way in (ends, ends[::-1])]
    gates = [road(*way, km=0.3, lanes=2) for gate in GATES.items() for way in (gate, gate[::-1])]
    network = network_of(*streets, *gates)
    watched = sorted(random.permutation(network.links.ids)[: len(network.links.ids) // 2].tolist())
    return scenario_of(network, dict.fromkeys(permutations(GATES, 2), BASE_VPH), watched, use_speeds=False)


def base_trips() -> Floats:
    """[intervals, pairs]: uneven pairs, a peak, and some noise."""
    random = np.random.default_rng(1)
    peak = 0.7 + 0.47 * np.sin(np.pi * (np.arange(12) + 0.5) / 12)
    pairs = random.lognormal(0, 0.5, 30)
    return BASE_VPH / 12 * np.outer(peak, pairs / pairs.mean()) * random.lognormal(0, 0.1, (12, 30))


TOWN, TRIPS = town(), base_trips()


@cache
def readings_of(level: str, drivers: str) -> Readings:
    trips = LEVELS[level] * TRIPS
    if drivers == "logit":
        return traffic_of(TOWN, MONDAY + EDGES, trips)[1]
    guided = {"equilibrium": 0.0, "half guided": 0.5, "optimum": 1.0}[drivers]
    return equilibrium_of(TOWN, MONDAY + EDGES, trips, guided=guided)[1]


@dataclass(frozen=True)
class Experiment:
    level: str = "uncongested"
    drivers: str = "logit"
    method: str = "batch"
    speeds: bool = False
    observation_s: int = 60
    departure_s: int = 300
    prior_share: float | None = None  # of the true trips
    known_pairs: int = 0

    def scenario(self) -> Scenario:
        trips = LEVELS[self.level] * TRIPS
        settings = replace(
            TOWN.settings,
            observation_seconds=self.observation_s,
            departure_seconds=self.departure_s,
            roll_seconds=self.departure_s,
            use_speeds=self.speeds,
        )
        known = tuple(
            KnownTotal(np.array([pair]), int(EDGES[i]), int(EDGES[i + 1]), trips[i, pair], 0.0)
            for pair, i in product(range(0, 30, 3)[: self.known_pairs], range(12))
        )
        scenario = replace(TOWN, settings=settings, known=known)
        if self.prior_share is None:
            return scenario
        volume = np.pad(self.prior_share * trips, ((0, 1), (0, 0)))
        profile = DayProfile(np.append(EDGES, DAY_S), np.arange(13) < 12, volume)
        return replace(scenario, prior=Prior({ANY_DAY: profile}))

    def errors(self) -> tuple[float, float, float, float]:
        """RMSE in veh/h of the prior, the estimate and its last 15 minutes; and RMSN of the counts."""
        result = estimate(self.scenario(), readings_of(self.level, self.drivers), self.method)
        edges = np.arange(0, EDGES[-1] + 1, self.departure_s)
        truth = overlap(edges, EDGES) / 300 @ (LEVELS[self.level] * TRIPS)
        unknown = np.setdiff1d(np.arange(30), np.arange(0, 30, 3)[: self.known_pairs])
        prior, volume = (
            (np.array([getattr(w, name) for w in result.windows]) - truth)[:, unknown]
            * 3600
            / self.departure_s
            for name in ("prior", "volume")
        )
        early = edges[:-1] < SETTLED_S
        before, after, last = (
            float(np.sqrt((e**2).mean())) for e in (prior[early], volume[early], volume[~early])
        )
        return before, after, last, result.last.rmsn


def experiments() -> Iterator[tuple[str, dict[str, Experiment]]]:
    yield "6.5.1 Congestion level", {level: Experiment(level) for level in LEVELS}
    yield "      with speeds", {level: Experiment(level, speeds=True) for level in LEVELS}
    yield (
        "6.5.7 pathflow, with drivers in equilibrium",
        {level: Experiment(level, "equilibrium", "pathflow") for level in LEVELS},
    )
    others = ("equilibrium", "half guided", "optimum")
    yield (
        "6.5.2 Other route choice, congested",
        {drivers: Experiment("congested", drivers) for drivers in others},
    )
    yield "6.5.3 Departure interval", {f"{m} min": Experiment(departure_s=60 * m) for m in (2, 5, 10, 15)}
    yield (
        "6.5.4 Observation interval, in cells of 10 min",
        {f"{m} min": Experiment(observation_s=60 * m, departure_s=600) for m in (1, 5, 10)},
    )
    yield (
        "6.5.8 A prior of the right pattern",
        {
            "congested, 90%": Experiment("congested", prior_share=0.9),
            "the same, in equilibrium": Experiment("congested", "equilibrium", prior_share=0.9),
            "10-min counts, 90%": Experiment(observation_s=600, departure_s=600, prior_share=0.9),
            "2-min counts, 80%": Experiment(observation_s=120, departure_s=600, prior_share=0.8),
        },
    )
    yield "1.1   Known cells; errors of the others", {"10 pairs known": Experiment(known_pairs=10)}


def main() -> None:
    print("Tavana, section 6.5: RMSE of OD cells in veh/h, and RMSN of the counts.")
    for level, factor in LEVELS.items():
        windows = traffic_of(TOWN, MONDAY + EDGES, factor * TRIPS)[0]
        count, speed = (np.array([getattr(w, n) for w in windows]) for n in ("link_count", "link_speed_mps"))
        driven = count * TOWN.network.links.length_m
        kph = 3.6 * driven.sum() / (driven / speed).sum()
        print(f"  {level}: {factor * TRIPS.sum():,.0f} veh/h at {kph:.0f} km/h")
    print(f"{'':28}{'prior':>8}{'estimate':>10}{'last 15 min':>13}{'counts':>8}")
    errors = cache(Experiment.errors)
    for title, runs in experiments():
        print(title)
        for name, experiment in runs.items():
            print(f"  {name:26}" + "{:8.1f}{:10.1f}{:13.1f}{:8.3f}".format(*errors(experiment)), flush=True)


if __name__ == "__main__":
    main()
