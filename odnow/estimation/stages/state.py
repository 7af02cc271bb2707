"""What an estimator carries from one stage to the next."""

from dataclasses import dataclass, field

from odnow.estimation.forecasting.events import Raised
from odnow.estimation.forecasting.forecaster import Forecaster
from odnow.estimation.memory.days import Memory
from odnow.estimation.memory.past import FinalInterval
from odnow.estimation.readings.screening import Fault
from odnow.estimation.stages.estimators import Estimator
from odnow.model.arrays import Floats, no_floats
from odnow.model.demand import Routes
from odnow.model.network import Incident
from odnow.model.results import Window
from odnow.traffic.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class State:
    estimator: Estimator
    time: int  # of the last stage
    final_until: int  # the start of the next horizon, before which nothing changes any more
    lag_s: int  # from a window's end until it is final
    lookback_s: int  # how far before a horizon its stage reads
    routes: Routes
    memory: Memory
    published_until: int = 0  # the end of the last final window
    snapshot: Snapshot | None = None  # at `final_until`; None until the first window is final
    final: tuple[FinalInterval, ...] = ()  # the last few hours
    open: tuple[Window, ...] = ()  # the last nowcast and forecast
    guess: tuple[
        Floats, ...
    ] = ()  # [pairs] for each of those, as last fitted, from which the next stage starts
    queue_s: Floats = field(default_factory=no_floats)  # [stretches] delays at the snapshot
    found: tuple[Incident, ...] = ()  # the incidents that nobody reported
    extra_time_s: Floats = field(default_factory=no_floats)  # [links] running time that speeds do not show
    faults: tuple[Fault, ...] = ()  # found by the last stage
    refuted_speeds: tuple[str, ...] = ()  # the detectors that read a queue which the counts rule out
    outage_until: int = 0  # the end of the last time in which the whole feed sent zeros
    notes: tuple[str, ...] = ()  # for the next stage to publish
    forecaster: Forecaster | None = None  # None after a change of detectors, until the next stage
    raised: Raised = field(default_factory=dict)  # the places of the open events

    @property
    def needs_readings_after(self) -> int:
        return self.final_until - self.lookback_s
