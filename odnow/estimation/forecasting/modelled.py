"""A stage's link flows and speeds, as detectors and sections would read them."""

import numpy as np
from scipy import sparse

from odnow.estimation.forecasting.series import section_length_m, sources
from odnow.model.arrays import Floats, overlap, ratio
from odnow.model.results import StageResult, Window
from odnow.model.scenario import Scenario


def as_read(scenario: Scenario, result: StageResult, from_links: sparse.csr_array, edges: Floats) -> Floats:
    """[steps, measures, sources]; NaN beyond the stage's windows. `from_links` is as in `Assignment`."""
    length, windows = (
        scenario.settings.departure_seconds,
        (*result.finalized, *result.nowcast, *result.forecast),
    )
    if not windows:
        return np.full((len(edges) - 1, 2, sources(scenario)), np.nan)

    def read(window: Window) -> tuple[Floats, Floats]:
        time_s = np.nan_to_num(ratio(scenario.network.links.length_m, window.link_speed_mps))
        along = ratio(
            section_length_m(scenario),
            np.array([time_s[each].sum() for each in scenario.sections.links]),
            np.nan,
        )
        count = from_links @ window.link_count * (edges[1] - edges[0]) / length
        return np.append(count, along * np.nan), np.append(
            window.link_speed_mps[scenario.detectors.link], along
        )

    values = np.array([read(window) for window in windows])
    inside = overlap(edges, windows[0].start + length * np.arange(len(windows) + 1))
    return np.where(inside.sum(axis=1)[:, None, None] > 0, values[inside.argmax(axis=1)], np.nan)
