"""The cache of kernels, on a package of three files that each run imports anew."""

import importlib
import sys

import pytest
from numba.core import caching, config

from odnow.traffic import compiled

FILES = {
    "constants.py": "STEP = 1\n",
    "inner/callee.py": "from ..constants import STEP\n@bare_kernel\ndef step(x):\n    return x + STEP\n",
    "caller.py": "from tiny.inner import callee\n@kernel\ndef twice(x):\n    return 2 * callee.step(x)\n",
    "unrelated.py": "",
}


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    (tmp_path / "tiny/inner").mkdir(parents=True)
    for name, text in FILES.items():
        (tmp_path / "tiny" / name).write_text(f"from odnow.traffic.compiled import *\n{text}")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "tiny"


def run():
    """What a new process would get, and whether it came from the cache."""
    for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
        del sys.modules[name]
    for memo in (compiled._digest, compiled._source, compiled._imported_files, compiled._warn_of_no_cache):
        memo.cache_clear()
    twice = importlib.import_module("tiny.caller").twice
    return twice(10), bool(twice.stats.cache_hits)


def edit(file, old, new):
    file.write_text(file.read_text().replace(old, new))


def test_a_kernel_is_compiled_again_when_and_only_when_something_that_it_imports_changes(tiny):
    assert run() == (22, False)
    files = len([*(tiny.parent / "cache").rglob("*.nb?")])
    edit(tiny / "unrelated.py", "*", "kernel")
    assert run() == (22, True)
    edit(tiny / "inner/callee.py", "+", "-")
    assert run() == (18, False)
    edit(tiny / "constants.py", "1", "3")
    assert run() == (14, False)
    assert len([*(tiny.parent / "cache").rglob("*.nb?")]) == files == 2


@pytest.mark.parametrize("writer", ["tempfile.TemporaryFile", "os.replace"], ids=["read-only", "full"])
def test_kernels_run_where_nothing_can_be_written_and_one_warning_gives_the_remedy(tiny, monkeypatch, writer):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(f"{caching.__name__}.{writer}", refuse)  # root may write anywhere
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR") as warned:
        assert run() == (22, False)
    assert [one.category for one in warned].count(UserWarning) == 1  # a garbage collection may warn too


def test_a_kernel_that_others_call_is_compiled_once_for_any_signed_integer_and_python_can_call_it_too(tiny):
    edit(
        tiny / "caller.py", "2 * callee.step(x)", "callee.step(x) + callee.step(3) + callee.step(np.int32(x))"
    )
    edit(tiny / "caller.py", "from tiny", "import numpy as np\nfrom tiny")
    assert run() == (26, False)
    step = sys.modules["tiny.inner.callee"].step
    assert (len(step.inner.signatures), len(step.signatures)) == (1, 0)
    assert step(0.5) == 1.5
