import pytest

from tests.service import chaos


@pytest.mark.slow
def test_kills_and_pauses_lose_no_reading_and_change_no_window(tmp_path):
    report = chaos.run(tmp_path, faults=15, seed=1)
    assert report.retries > 0
    assert report.lost == 0
    assert all(len(windows) > 50 for windows in report.windows.values())
    assert report.windows == report.calm_windows
    assert report.streamed == report.windows["fixed"]
