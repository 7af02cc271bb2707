"""What some tests need from outside the checkout. In CI a missing thing is a failure, not a skip."""

import os
from pathlib import Path

import pytest

SHARED = Path(__file__).parents[2] / "shared"


def needs(present, what):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def shared():
    needs((SHARED / "cases").is_dir(), "the outside data in ../shared")
    return SHARED
