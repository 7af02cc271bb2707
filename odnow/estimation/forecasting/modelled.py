"""The traffic state, as detectors and sections would read it."""

import numpy as np

from odnow.estimation.fitting.bilevel import Fit
from odnow.estimation.readings.observe import section_length_m
from odnow.estimation.state.traffic import Traffic
from odnow.model.arrays import Floats, Ints, between, ratio


def as_read(fit: Fit, by_waves: Traffic, edges: Ints) -> Floats:
    """[steps, measures, sources]; NaN beyond the flows.

    Speeds are those of the loading alone, as the rules of thumb have the usual speeds already.
    """
    scenario, traffic = fit.inputs.scenario, fit.traffic
    assignment, flows = fit.inputs.assignment, fit.flows
    # A queue passes what its head discharges. To trace counts by its changing delay would bunch them.
    discharged = (
        np.diff(between(flows.edges, edges), axis=0) @ flows.left[:, : assignment.from_links.shape[1]]
    )
    queued = fit.solution.queued[np.count_nonzero(fit.inputs.horizon.begun) - 1]
    count = np.where(queued, discharged @ assignment.from_links.T, traffic.counted(flows, assignment, edges))
    speed = by_waves.detector_speeds_mps(edges, scenario.network.links)
    along = ratio(section_length_m(scenario), traffic.chain_times(scenario.sections.links, edges), np.nan)
    read = np.stack([np.hstack((count, along * np.nan)), np.hstack((speed, along))], axis=1)
    inside = (flows.edges[0] <= edges[:-1]) & (edges[1:] <= flows.edges[-1])
    return np.where(inside[:, None, None], read, np.nan)
