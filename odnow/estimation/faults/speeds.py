"""Speeds that the counts rule out: a detector reads a queue, but no vehicles are missing downstream.

The counts can show this only while the queue would have been filling. So the finding is carried from stage to
stage, until the detector reads free flow again or the other readings put a queue there too.
"""

from collections.abc import Collection

import numpy as np

from odnow.estimation.problem.linearized import Problem
from odnow.estimation.state.queues import QUEUES
from odnow.estimation.state.speeds import SPEEDS, measured_slowness
from odnow.estimation.state.traffic import Traffic, is_queued
from odnow.model.arrays import Floats, Ints


def refuted_speeds(problem: Problem, estimated: Traffic, before: Collection[str]) -> tuple[str, ...]:
    """The ids of those detectors. The speeds of those found `before` have not entered the problem."""
    inputs, horizon = problem.inputs, problem.inputs.horizon
    observations, ids = inputs.screened.observations, inputs.scenario.detectors.ids
    lately = np.array([max(horizon.time - SPEEDS.refuted_s, horizon.start), horizon.time])
    recent = observations.edges[1:] > lately[0]
    slowness, weight = (each[recent] for each in measured_slowness(inputs.scenario, observations))
    slow = (is_queued(np.exp(slowness - inputs.measured.free_slowness)) | (weight == 0)).all(axis=0)
    # Where the model's flows are poor, so is its count of the vehicles in a queue.
    least = SPEEDS.least_confirmed * (1 - inputs.record.error(0) / QUEUES.useless_flows)
    missing = _beside_s(estimated, lately) < least * _beside_s(problem.queues.traffic, lately)
    suspect = np.isin(ids, list(before)) | missing & weight.any(axis=0)
    refuted = slow & suspect & ~is_queued(estimated.slowdown(lately)[0])
    return tuple(ids[each] for each in np.flatnonzero(refuted))


def _beside_s(traffic: Traffic, span: Ints) -> Floats:
    """[detectors] the mean delay on the stretches before and beyond each."""
    stretches, queue_s = traffic.stretches, traffic.means(span, traffic.queue_s)[0]
    return (queue_s[stretches.cuts] + queue_s[stretches.following])[stretches.cut_of_detector]
