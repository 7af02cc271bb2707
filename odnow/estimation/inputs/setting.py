"""All that a stage knows before it loads anything."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from odnow.estimation.inputs.conditions import Conditions
from odnow.estimation.inputs.counts import Counts
from odnow.estimation.inputs.horizon import Horizon
from odnow.estimation.inputs.initial import Initial
from odnow.estimation.inputs.memory import Usual
from odnow.estimation.inputs.past import Period
from odnow.estimation.inputs.prior import Given
from odnow.estimation.inputs.sight import Sight
from odnow.estimation.inputs.timeline import Timeline
from odnow.model.arrays import Floats
from odnow.model.scenario import Scenario
from odnow.traffic.response import Points


@dataclass(frozen=True, eq=False)
class Setting:
    scenario: Scenario
    horizon: Horizon
    counts: Counts
    given: Given
    usual: Usual
    periods: list[Period]
    sight: Sight
    initial: Initial
    conditions: Conditions

    @cached_property
    def points(self) -> Points:
        return Points.of(self.scenario.detectors)

    @cached_property
    def slot_line(self) -> Timeline:
        return Timeline(self.periods, self.horizon.slots, self.usual.days[self.horizon.interval_of_slot])

    @cached_property
    def block_line(self) -> Timeline:
        return Timeline(self.periods, self.horizon.blocks, self.horizon.in_blocks(self.usual.days))

    def with_past(self, volume: Floats) -> Floats:
        """[slots, pairs] of the horizon as [pairs, all slots], the past at its usual demand."""
        return np.ascontiguousarray(np.vstack((*(period.usual for period in self.periods), volume)).T)
