"""Forecasts by step, put into departure intervals with 90% intervals: at detectors, on sections and on links.

Variances are in proportion to the forecast, by the record. A link with a sound detector gets that detector's
forecast. The others get the model's, with the spread that the model by itself has had at the detectors.
"""

from dataclasses import dataclass, replace

import numpy as np

from odnow.estimation.forecasting.series import COUNT, SPEED, step_seconds
from odnow.estimation.readings.observe import section_length_m
from odnow.model.arrays import Floats
from odnow.model.results import DetectorForecast, SectionForecast, StageResult, Window
from odnow.model.scenario import Scenario

Z_90 = 1.645
SLOWEST_MPS = 0.5


@dataclass(frozen=True, eq=False)
class Outlook:
    start: int
    value: Floats  # [steps, measures, sources]
    by_model: Floats  # by how much the model has moved each from the rules, which may have been right
    dispersion: Floats  # [steps, measures] variance over (value + 1)
    model_dispersion: Floats


def with_outlook(scenario: Scenario, result: StageResult, outlook: Outlook) -> StageResult:
    step, detectors = step_seconds(scenario.settings), len(scenario.detectors.ids)
    windows, at_detectors, on_sections = [], [], []
    for window in result.forecast:
        steps = slice((window.start - outlook.start) // step, (window.end - outlook.start) // step)
        if not len(part := outlook.value[steps]):
            windows.append(window)
            continue
        scale = np.array([[(window.end - window.start) / step], [1]])
        value = scale * part.mean(axis=0)
        # Half of a step's error is taken to be shared with the others of its interval.
        own, of_model = (
            scale * each[steps].mean(axis=0)[:, None] * (1 + 1 / len(part)) / 2
            for each in (outlook.dispersion, outlook.model_dispersion)
        )
        spread = Z_90 * np.sqrt(own * (value + scale) + (scale * outlook.by_model[steps].mean(axis=0)) ** 2)
        ends = np.array([value, np.maximum(value - spread, 0), value + spread])
        count, speed = ends[:, COUNT, :detectors], ends[:, SPEED, :detectors]
        at_detectors.append(
            DetectorForecast(
                start=window.start,
                end=window.end,
                count=count[0],
                speed_mps=speed[0],
                count_lower=count[1],
                count_upper=count[2],
                speed_lower_mps=speed[1],
                speed_upper_mps=speed[2],
            )
        )
        if scenario.sections.ids:
            time_s, upper_s, lower_s = section_length_m(scenario) / np.maximum(
                ends[:, SPEED, detectors:], SLOWEST_MPS
            )
            on_sections.append(SectionForecast(window.start, window.end, time_s, lower_s, upper_s))
        road_count, road_speed = np.where(result.detectors.broken, np.nan, [count, speed])
        windows.append(_on_links(scenario, window, road_count, road_speed, of_model[:, 0]))
    return replace(
        result,
        forecast=tuple(windows),
        detector_forecast=tuple(at_detectors),
        section_forecast=tuple(on_sections),
    )


def _on_links(scenario: Scenario, window: Window, count: Floats, speed: Floats, dispersion: Floats) -> Window:
    """`count` and `speed` are [(value, lower, upper), detectors]."""
    assert window.link_lower is not None
    assert window.link_upper is not None
    modelled = np.array([window.link_count, window.link_speed_mps])
    to_come = Z_90 * np.sqrt(dispersion[:, None] * (modelled + 1))
    below, above = (
        np.hypot(end - window.link_count, to_come[COUNT]) for end in (window.link_lower, window.link_upper)
    )
    counts = np.maximum(modelled[COUNT] + np.array([0 * below, -below, above]), 0)
    speeds = np.maximum(modelled[SPEED] + np.outer([0, -1, 1], to_come[SPEED]), 0)
    for on_links, at_detectors in ((counts, count), (speeds, speed)):
        known = scenario.detectors.whole & ~np.isnan(at_detectors[0])
        on_links[:, scenario.detectors.link[known]] = at_detectors[:, known]
    return replace(
        window,
        link_count=counts[0],
        link_lower=counts[1].astype(np.float32),
        link_upper=counts[2].astype(np.float32),
        link_speed_mps=speeds[0],
        link_speed_lower_mps=speeds[1].astype(np.float32),
        link_speed_upper_mps=speeds[2].astype(np.float32),
    )
