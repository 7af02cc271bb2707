import pytest

from tests.service import failover


@pytest.mark.slow
@pytest.mark.parametrize("kind", [failover.planned, failover.silence, failover.freeze_under_sentinels])
def test_service_is_back_within_30_seconds_of_a_failover(tmp_path, kind):
    seconds, seqs = failover.run(tmp_path, kind)
    assert seconds < 30
    assert seqs == [*range(1, len(seqs) + 1)]
