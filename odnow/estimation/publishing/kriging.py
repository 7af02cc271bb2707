"""Kriging of flows from the detectors, were the trips on each route independent.

With J the vehicles that pass both of two places, the share of a road's variance that is unexplained is

    u = 1 - J(road, detectors) (J(detectors, detectors) + noise)^-1 J(detectors, road) / J(road, road)

So it is near 0 where conservation fixes a flow, and 1 far from any detector. On a large network each road
is judged by the part of the detectors that tells most of it.
"""

from dataclasses import dataclass

import numpy as np

from odnow.estimation.problem.inputs import StageInputs
from odnow.estimation.routes.assignment import Assignment
from odnow.estimation.routes.route_set import detector_parts
from odnow.estimation.solver import dense, kernels
from odnow.model.arrays import Flags, Floats, Ints, ratio

NOISE = 0.003  # the variance of a count, over that of its traffic


@dataclass(frozen=True, eq=False)
class Kriging:
    """From the working detectors."""

    assignment: Assignment
    parts: list[tuple[Ints, Floats]]  # the detectors of each, and the inverse above

    @classmethod
    def of(cls, inputs: StageInputs, working: Flags) -> "Kriging":
        assignment, parts = inputs.assignment, []
        for part in detector_parts(inputs.scenario):
            among = assignment.together[part][:, part].toarray() + np.diag(_noise(assignment)[part])
            parts.append((part, dense.inverse(among, working[part])))
        return cls(assignment, parts)

    def unexplained_on_links(self) -> Floats:
        shared, volume = self.assignment.shared_flow, self.assignment.link_volume
        explained = np.zeros((len(self.parts), len(volume)))
        for (part, precision), by_part in zip(self.parts, explained, strict=True):
            kernels.quadratic_forms(kernels.compressed(shared[part].tocsc()), precision, by_part)
        return np.clip(1 - ratio(explained.max(axis=0), volume), 0, 1)

    def unexplained_at_detectors(self) -> Floats:
        """Each by the others."""
        variance = np.zeros(len(self.assignment.count))
        for part, precision in self.parts:
            variance[part] = ratio(1.0, precision.diagonal(), np.inf)
        return np.clip(ratio(variance - _noise(self.assignment), self.assignment.count, 1.0), 0, 1)

    def left_out(self, residual: Floats) -> Floats:
        """[times, detectors] the part of each residual that those of the others do not account for."""
        found = np.zeros(residual.shape)
        for part, precision in self.parts:
            found[:, part] = ratio(residual[:, part] @ precision, precision.diagonal())
        return found


def _noise(assignment: Assignment) -> Floats:
    return NOISE * (assignment.count + 1)
