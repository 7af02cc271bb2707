import subprocess

import pytest

from tests.live import PATIENCE_S, Network, counts, environment, tool, until

# No schema can say that a body must be a scenario's zip, or that a period must end after it starts.
NOT_PROMISED = "positive_data_acceptance"
CONFIG = """
[parameters]
"path.name" = "fork"
"path.study_id" = "0600-0700-weekday-ml"
"query.link_id" = "main"
"query.detector_id" = "main"
"""


@pytest.mark.slow
@pytest.mark.parametrize("aimed", [True, False], ids=["at a running network", "at any name"])
def test_schemathesis_finds_no_server_error_and_no_departure_from_the_description(start, tmp_path, aimed):
    url = start(worker=True, admin_keys="admin")
    fork = Network(url, key="admin").push(methods=["fixed"])
    fork.feed(counts(60))
    study = fork.settle().post("variability", json={"start": "06:00", "end": "07:00"}).json()
    until(lambda: fork.json(f"variability/{study['id']}")["status"] != "pending")
    (tmp_path / "schemathesis.toml").write_text(CONFIG if aimed else "")
    command = [tool("schemathesis"), "run", f"{url}/openapi.json", "--seed", "1"]
    command += ["--header", "Authorization: Bearer admin", "--max-examples", "40", "--no-color"]
    command += ["--checks", "all", "--exclude-checks", NOT_PROMISED, "--generation-database", "none"]
    command += ["--suppress-health-check", "too_slow", "--request-timeout", str(PATIENCE_S)]
    command += ["--exclude-method", "DELETE"] if aimed else []
    done = subprocess.run(
        command, cwd=tmp_path, env=environment() | {"PYTHONHASHSEED": "0"}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-10_000:] + done.stderr
