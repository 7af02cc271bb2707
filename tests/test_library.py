import re
from pathlib import Path
from shutil import copytree

import odnow
from odnow.formats.results import readings_csv

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/library.md").read_text()


def test_the_example_of_the_docs_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = odnow.load_scenario(copytree(ROOT / "deploy/warm", "town"))
    Path("counts.csv").write_text(readings_csv(scenario, odnow.simulate(scenario)[1]))
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    rows = Path("out/od.csv").read_text().splitlines()[1:]
    assert len(rows) == len(names["estimate"].windows) * len(scenario.pair_ids) > 0


def test_every_exported_name_exists_and_is_documented():
    assert [name for name in odnow.__all__ if not getattr(odnow, name) or name not in PAGE] == []
