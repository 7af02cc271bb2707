"""What an estimator carries from one stage to the next."""

from dataclasses import dataclass, field

from odnow.estimation.inputs.counts import Fault
from odnow.estimation.inputs.memory import Memory
from odnow.estimation.inputs.past import Passed
from odnow.estimation.recursive.estimator import Recursion
from odnow.model.arrays import Floats, no_floats
from odnow.model.demand import Routes
from odnow.model.results import Window
from odnow.traffic.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class State:
    method: str
    time: int  # of the last stage
    final_until: int  # the end of the last final window, and the start of the next horizon
    lag_s: int  # from a window's end until it is final
    lookback_s: int  # how far before a horizon its stage reads
    routes: Routes
    memory: Memory
    snapshot: Snapshot | None = None  # at `final_until`; None until the first window is final
    passed: tuple[Passed, ...] = ()
    open: tuple[Window, ...] = ()  # the last nowcast and forecast, from which the next stage starts
    wait_s: Floats = field(default_factory=no_floats)  # [open, links] the queues that drivers expect
    extra_time_s: Floats = field(default_factory=no_floats)  # [links] running time that speeds do not show
    faults: tuple[Fault, ...] = ()  # found by the last stage
    notes: tuple[str, ...] = ()  # for the next stage to publish
    recursion: Recursion | None = None  # of the recursive method

    @property
    def needs_readings_after(self) -> int:
        return self.final_until - self.lookback_s
