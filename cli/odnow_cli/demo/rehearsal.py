"""Runs the estimators on made-up readings, so that their kernels are cached before a worker needs them."""

import numpy as np

from odnow.estimation.run import estimate
from odnow.formats.findings import Findings
from odnow.formats.scenario import load_scenario
from odnow.model.readings import Readings
from odnow_cli.demo.town import scenario_zip

START = 1_741_068_000  # a weekday's morning
MINUTES = 5


def main() -> None:
    scenario = load_scenario(scenario_zip(), Findings())
    ids = scenario.detectors.ids * MINUTES
    start = np.repeat(START + 60 * np.arange(MINUTES), len(scenario.detectors.ids))
    count, speed_mps = np.random.default_rng(0).uniform(5, 10, (2, len(ids)))
    readings = Readings.of(ids, start, start + 60, count=count, speed_mps=speed_mps)
    for method in scenario.settings.methods:
        estimate(scenario, readings, method)


if __name__ == "__main__":
    main()
