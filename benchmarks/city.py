"""Stages of a whole city, with its own detectors or with more."""

from dataclasses import replace
from time import process_time

import numpy as np

from odnow.estimation.stages import stage
from odnow.model.detectors import Detectors
from odnow.model.readings import Readings


def with_detectors(scenario, readings, count):
    """Detectors on the busiest links, which read what an estimate from the case's own detectors loads."""
    first = int(readings.start.min())
    state = stage.start(scenario, "fixed", first + 300)
    result = stage.run_stage(scenario, state, readings, first + 3900)[1]
    windows = (*result.finalized, *result.nowcast)
    flows = np.repeat([window.link_count / 3 for window in windows], 3, axis=0)
    link = np.sort(np.argsort(-flows.sum(axis=0))[:count])
    ids, begins = tuple(map(str, link)), np.repeat(first + 300 * np.arange(len(flows)), count)
    speed = np.repeat([window.link_speed_mps for window in windows], 3, axis=0)[:, link].ravel()
    counted = np.random.default_rng(0).poisson(flows[:, link]).ravel()
    readings = Readings.of(ids * len(flows), begins, begins + 300, count=counted, speed_mps=speed)
    return replace(
        scenario, detectors=Detectors(ids, link, np.zeros(count), np.full(count, np.nan))
    ), readings


def stage_seconds(scenario, readings, methods=("fixed",)):
    """The processor time of three stages in a row. The methods run in turn, as on one worker."""
    first, seconds = int(readings.start.min()), []
    states = [stage.start(scenario, method, first + 300) for method in methods]
    sharing = {"last_roll": stage.LastRoll()} if len(states) > 1 else {}
    for time in first + 60 * np.arange(
        45, 61, 5
    ):  # the first finalizes a window, so the rest have a snapshot
        began = process_time()
        states = [stage.run_stage(scenario, state, readings, int(time), **sharing)[0] for state in states]
        seconds.append(process_time() - began)
    return seconds[1:]
