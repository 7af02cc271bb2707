"""How large each kind of error is, learned from the readings.

Each variance has the gamma half of Tavana's normal-gamma prior (chapter 4): degrees of freedom and
a sum of squares, to which every stage adds what its residuals show (MacKay's effective degrees of
freedom). The values below only start that off.
"""

from dataclasses import dataclass, field

# Standard deviations. "lasting" errors are the same every day, a "day" error lasts for hours, and
# an "hour" error for less than one.
START = {
    # Of demand, as a share of it.
    "all.lasting": 0.25, "all.day": 0.10, "all.hour": 0.05,
    "origin.lasting": 0.15, "origin.day": 0.06, "origin.hour": 0.06,
    "destination.lasting": 0.15, "destination.day": 0.06, "destination.hour": 0.06,
    "pair.lasting": 0.22, "pair.day": 0.08, "pair.hour": 0.08,
    # Of the appeal of a minute's road to all drivers, in logit units.
    "taste.lasting": 0.30, "taste.day": 0.10, "taste.hour": 0.15,
    # Of counts, as a share of them, when queues double the travel times.
    "diversion": 0.3,  # drivers turn off for other routes
    "disruption": 0.1,  # or for routes that the model lacks
    "diversion.lasting": 0.3, "diversion.day": 0.05, "diversion.hour": 0.1,
    "disruption.lasting": 0.05, "disruption.day": 0.01, "disruption.hour": 0.02,
    "detour.lasting": 0.1, "detour.day": 0.02, "detour.hour": 0.03,
    # Of counts, as multiples of what `fitting.overload` expects.
    "overload.lasting": 0.7, "overload.day": 0.2, "overload.hour": 0.35,
    "blockage": 1.0, "flight": 0.5, "standstill": 2.0,
    # Of a detector's counts, as a share of them.
    "bias.lasting": 0.02, "bias.day": 0.01, "bias.hour": 0.02,
    # As multiples of counting noise.
    "trips": 1.0,  # how many set off
    "choice": 1.0,  # which route each takes
    "carried": 0.7,  # who is on the road at the start
    "miscount": 0.3,
    "timing": 0.5,  # on which side of a block's edge each passes
    "fits": 0.3,  # of cumulative counts in stop-and-go, in minutes of flow
    "lag": 0.1,  # of running times, as a share of free flow's
    "queue": 0.7,  # the same, as a share of the delay that a link may hold
}  # fmt: skip
START_FREEDOM = 3.0
FIRM_FREEDOM = 100.0  # for the one size that counts can hardly tell from wrong routes
MOST_SURPRISE = 4.0  # one stage that goes badly wrong is taken as no worse than this many variances
HALF_LIFE_S = 7 * 86_400

Evidence = dict[str, tuple[float, float]]  # degrees of freedom, and squares in units of the present variance


@dataclass(frozen=True)
class Sizes:
    freedom: dict[str, float] = field(default_factory=dict)
    squares: dict[str, float] = field(default_factory=dict)

    def variance(self, name: str) -> float:
        freedom = FIRM_FREEDOM if name == "pair.lasting" else START_FREEDOM
        squares = self.squares.get(name, 0.0) + freedom * START[name] ** 2
        return squares / (self.freedom.get(name, 0.0) + freedom)

    def updated(self, evidence: Evidence, under: "Sizes", weight: float = 1.0) -> "Sizes":
        """Add evidence that was gathered with the variances of `under`."""
        freedom, squares = dict(self.freedom), dict(self.squares)
        for name, (more_freedom, more_squares) in evidence.items():
            more_freedom = max(more_freedom, 0.0)
            more_squares = min(max(more_squares, 0.0), MOST_SURPRISE * more_freedom)
            freedom[name] = freedom.get(name, 0.0) + weight * more_freedom
            squares[name] = squares.get(name, 0.0) + weight * more_squares * under.variance(name)
        return Sizes(freedom, squares)

    def aged(self, seconds: float) -> "Sizes":
        keep = 0.5 ** (seconds / HALF_LIFE_S)
        return Sizes(
            *({name: keep * x for name, x in table.items()} for table in (self.freedom, self.squares))
        )
