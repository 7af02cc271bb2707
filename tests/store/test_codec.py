from dataclasses import dataclass, field, fields, is_dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.extra import numpy as arrays

from odnow.formats.scenario import load_scenario
from odnow.model.scenario import Scenario
from odnow.store import codec
from tests.live import fork_files, zipped


class Queue(NamedTuple):
    head: int
    cells: np.ndarray


@dataclass(frozen=True)
class Left:
    size: float


@dataclass(frozen=True)
class Right:
    size: float


@dataclass(frozen=True)
class Tree:
    sides: dict[int, tuple[Left | Right | None, ...]]
    queue: Queue
    extras: tuple = ()


def assert_same(one, other):
    assert type(one) is type(other)
    if isinstance(one, np.ndarray):
        assert (one.dtype, one.shape, one.tobytes()) == (other.dtype, other.shape, other.tobytes())
    elif is_dataclass(one):
        for part in fields(one):
            assert_same(getattr(one, part.name), getattr(other, part.name))
    elif isinstance(one, dict):
        assert_same(list(one.items()), list(other.items()))
    elif isinstance(one, tuple | list):
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    else:
        assert repr(one) == repr(other) or one == other


def test_a_tree_comes_back_with_every_type_and_bit():
    extras = (np.float32(0.1), np.float64(0.1), np.bool_(True), float("nan"), -float("inf"), 2**70, "\udc80é")
    extras += (b"\0\xff", [1, (2,)], frozenset({date(2026, 1, 5)}), {"class": "not one", "fields": 1})
    tree = Tree({3: (Left(1.5), None, Right(1.5))}, Queue(2, np.array([-0.0, 0.001, 1e300])), extras)
    assert_same(codec.decode(Tree, codec.encode(tree)), tree)


def test_a_scenario_comes_back_whole():
    scenario = load_scenario(zipped(fork_files(holidays=["2026-01-01"])))
    assert_same(codec.decode(Scenario, codec.encode(scenario)), scenario)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    arrays.arrays(
        arrays.floating_dtypes() | arrays.integer_dtypes() | arrays.boolean_dtypes(),
        arrays.array_shapes(min_dims=0, min_side=0),
    )
)
def test_any_array_comes_back_writable_and_in_its_order(array):
    for view in (array, array.T, array[..., ::2] if array.ndim else array):
        back = codec.decode(np.ndarray, codec.encode(view))
        assert_same(back, view)
        assert back.flags.writeable
        assert np.isfortran(back) == np.isfortran(view)


def test_published_numbers_take_under_a_third_of_their_memory():
    volume = np.random.default_rng(0).gamma(1, 10, 10_000).round(3)
    assert len(codec.encode(volume)) < volume.nbytes / 3
    assert_same(codec.decode(np.ndarray, codec.encode(volume)), volume)


def test_a_large_array_is_named_by_its_content_and_kept_out_of_the_value():
    large, parts, others = np.random.default_rng(0).random(10_000), {}, {}
    data = codec.encode(Queue(1, large), parts)
    codec.encode((large.copy(), large.reshape(100, 100), large + 1), others)
    assert len(data) < 200
    assert len(others) == 3
    assert parts.keys() < others.keys()
    assert codec.decode(Queue, data, parts).cells is large


def test_a_later_release_may_add_a_field_but_loses_none_in_silence():
    @dataclass(frozen=True)
    class Wider:
        size: float
        added: dict[str, int] = field(default_factory=dict)

    @dataclass(frozen=True)
    class Renamed:
        length: float = 0.0

    assert codec.decode(Wider, codec.encode(Left(7.0))) == Wider(7.0)
    with pytest.raises(codec.FormatError, match="has size, which this release lacks"):
        codec.decode(Renamed, codec.encode(Left(7.0)))


def test_a_newer_format_is_refused_with_the_remedy(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(codec, "FORMAT", codec.FORMAT + 1)
        data = codec.encode(Left(1.0))
    with pytest.raises(codec.FormatError, match="Upgrade odnow"):
        codec.decode(Left, data)


def test_foreign_bytes_and_objects_are_refused():
    with pytest.raises(codec.FormatError, match="not written by odnow"):
        codec.decode(Left, b"some other program's value")
    for value in (object(), np.array([object()])):
        with pytest.raises(TypeError, match="cannot be stored"):
            codec.encode(value)
