"""A source of error: its shape over pairs or detectors, how long it persists, and its size at the start."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, Generic, NamedTuple, ParamSpec

from scipy import sparse

from odnow.estimation.solver.errors import Error, Process, Propagated
from odnow.estimation.solver.sizes import Sizes
from odnow.model.arrays import Floats

FIRMNESS = 3.0  # what a starting size is worth, in degrees of freedom

Arguments = ParamSpec("Arguments")


class Shape(NamedTuple):
    """As in `solver.errors.Error`."""

    scale: Floats  # [steps, units]
    pattern: sparse.csr_array | None = None  # [units, factors]
    response: sparse.csc_array | None = None  # of the rows, if the units are neither pairs nor detectors


@dataclass(frozen=True, eq=False)
class Source(Generic[Arguments]):
    shape: Callable[Arguments, Shape]
    start: dict[str, float]  # standard deviations, by a persistence of `Timeline.correlation`
    firmness: dict[str, float]  # where it is not `FIRMNESS`
    of_jams: bool  # its size is learned in jams, whose misfit would swell all the others
    follows: str | None  # the persistence whose learned size the others keep their proportion to
    of_prior: bool  # what lasts of it is the prior's, which may suit one type of day and not another
    like: tuple["Source[Any]", ...]  # what lasts of it starts the smaller, the smaller these have proved

    @property
    def name(self) -> str:
        return self.shape.__name__

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> "Term":
        return Term(self, self.shape(*args, **kwargs))

    def only(self, *persistences: str) -> "Source[Arguments]":
        """The part of it that lasts so long, for when its parts differ in shape."""
        return replace(self, start={name: size for name, size in self.start.items() if name in persistences})

    def key(self, persistence: str, sizes: Sizes) -> str:
        """Under which its size is learned."""
        apart = self.of_prior and persistence == "lasting" and sizes.day not in ("", "weekday")
        return f"{self.name}.{persistence}" + f"/{sizes.day}" * apart

    def variance(self, persistence: str, sizes: Sizes) -> float:
        if self.follows and self.follows != persistence and self.start:
            return (
                self.variance(self.follows, sizes) * (self.start[persistence] / self.start[self.follows]) ** 2
            )
        start, firmness = self.start.get(persistence, 0.0) ** 2, self.firmness.get(persistence, FIRMNESS)
        if self.like and sizes.day and persistence == "lasting":
            proved = (
                sizes.over_start(each.key("lasting", sizes), each.start["lasting"] ** 2, FIRMNESS)
                for each in self.like
            )
            start *= min(fmean(proved), 1)
        return sizes.variance(self.key(persistence, sizes), start, firmness)


class Term(NamedTuple):
    """A source as it is in one stage."""

    source: Source[Any]
    shape: Shape

    @property
    def matters(self) -> bool:
        scale, pattern, _ = self.shape
        return bool(self.source.start and scale.any() and (pattern is None or pattern.data.any()))

    def error(self, correlation: Mapping[str, Floats], sizes: Sizes) -> Error:
        processes = {
            persistence: Process(self.source.variance(persistence, sizes), correlation[persistence])
            for persistence in self.source.start
        }
        return Error(self.shape.scale, processes, self.shape.pattern)

    def in_rows(self, correlation: Mapping[str, Floats], sizes: Sizes) -> Error | Propagated:
        error, response = self.error(correlation, sizes), self.shape.response
        return error if response is None else Propagated(response, error)


def source(
    *,
    of_jams: bool = False,
    follows: str | None = None,
    of_prior: bool = False,
    like: tuple[Source[Any], ...] = (),
    firmness: dict[str, float] | None = None,
    **start: float,
) -> Callable[[Callable[Arguments, Shape]], Source[Arguments]]:
    """Declare a source, with the standard deviation of each persistence that it has.

    Learned sizes are stored under the function's name, so a new name needs a migration.
    """
    return lambda shape: Source(shape, start, firmness or {}, of_jams, follows, of_prior, like)
