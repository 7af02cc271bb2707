import pytest

from tests.service import chaos


@pytest.mark.slow
def test_faults_of_every_kind_lose_no_reading_and_change_no_window(tmp_path):
    report = chaos.run(tmp_path, faults=15, seed=1)
    assert len(report.faults) == 15
    assert report.retries > 0
    assert all(len(windows) > 50 for windows in report.windows.values())
    assert [guarantee for guarantee, held in chaos.verdicts(report).items() if not held] == []
