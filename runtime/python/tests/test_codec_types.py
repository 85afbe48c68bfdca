"""What may stand for a field's value, and what is refused."""

import array
import ctypes
from collections import deque
from typing import Any

import pytest

import every as e
from pluginart import CodecError, decode, encode


def again(value: Any) -> Any:
    return decode(type(value), encode(value))


@pytest.fixture
def np() -> Any:
    return pytest.importorskip("numpy", reason='"make test-python" installs numpy')


@pytest.mark.parametrize(
    ("table", "field", "value", "text"),
    [
        (e.Scalars, "b", "false", "expected a bool, got str"),
        (e.Scalars, "b", None, "expected a bool, got None"),
        (e.Scalars, "b", 2, "expected a bool, got 2"),
        (e.Scalars, "b", [], "expected a bool, got list"),
        (e.Optionals, "b", "", "expected a bool"),
        (e.Scalars, "u8", 256, "expected an integer from 0 to 255, got 256"),
        (e.Scalars, "i32", 0.0, "expected an integer"),
        (e.Scalars, "i32", b"", "expected an integer"),
        (e.Scalars, "f64", "", "expected a number, got str"),
        (e.Scalars, "f64", "1.5", "expected a number, got str"),
        (e.Defaults, "tenth", None, "expected a number"),
        (e.Optionals, "x", b"", "expected a number"),
        (e.Optionals, "n", 1.5, "expected an integer"),
        (e.Scalars, "tide", e.Span.NOTHING, "expected Tide"),
        (e.Scalars, "tide", "HIGH", "expected an integer"),
        (e.Scalars, "lamps", True, "expected Lamps"),
        (e.Node, "name", 0, "expected str, got 0"),
        (e.Node, "kids", {}, "expected a list, got dict"),
        (e.Node, "kids", [{}], "expected Node, got dict"),
        (e.Node, "kids", iter([]), "expected a list"),
        (e.Vectors, "strings", {"a": 1}, "expected a list, got dict"),
        (e.Vectors, "strings", "", "expected a list, got str"),
        (e.Vectors, "strings", ["a", b"b"], "expected str, got bytes"),
        (e.Vectors, "strings", ["a"] * 20 + [None], "expected str, got None"),
        (e.Vectors, "longs", {1: 2}, "expected a list, got dict"),
        (e.Vectors, "longs", [1, "2"], "expected an integer .* got str"),
        (e.Vectors, "bytes", {1: 2}, "expected a list, got dict"),
        (e.Vectors, "bytes", "text", "expected bytes, got str"),
        (e.Vectors, "bytes", array.array("q", [1, 2, 3]), "expected bytes, got an array of int64"),
        (e.Vectors, "floats", bytes(8), "expected numbers, got bytes"),
        (e.Vectors, "longs", array.array("d", [1]), "expected int64, got an array of float64"),
        (e.Vectors, "shorts", array.array("i", [1 << 15]), "expected an integer from -32768"),
        (e.Vectors, "bools", ["false"], "expected a bool"),
        (e.Vectors, "bools", b"\2", "expected bools"),
        (e.Vectors, "tides", [e.Big.ZERO], "expected Tide"),
        (e.Vectors, "padded", [e.Padded(flag="no")], r"Padded\.flag: expected a bool"),  # type: ignore[arg-type]
        (e.Vectors, "by_label", [e.Node()], "expected EveryPartsItem, got Node"),
    ],
)
def test_a_wrong_type_is_refused_by_field(table: Any, field: str, value: object, text: str) -> None:
    with pytest.raises(CodecError, match=rf"^{table.__name__}\.{field}: {text}"):
        encode(table(**{field: value}))


def test_sequences_and_buffers_stand_for_lists() -> None:
    given = e.Vectors(
        bools=(True, False),
        bytes=[1, 2],
        signed=b"\1",
        shorts=range(3),
        longs=array.array("b", [-1]),
        ulongs=(ctypes.c_uint64.__ctype_be__ * 1)(7),
        floats=array.array("f", [0.5]),
        doubles=memoryview(array.array("d", [1, 2, 3]))[::2],
        aligned=bytearray(b"x"),
    )
    given.strings = deque("ab")  # type: ignore[assignment]
    assert again(given) == e.Vectors(
        bools=[True, False],
        bytes=b"\1\2",
        signed=[1],
        shorts=[0, 1, 2],
        longs=[-1],
        ulongs=[7],
        floats=[0.5],
        doubles=[1, 3],
        aligned=b"x",
        strings=["a", "b"],
    )


def test_numpy_gives_the_bytes_that_lists_give(np: Any) -> None:
    arrays = e.Vectors(
        bools=np.array([True, False]),
        bytes=np.arange(4, dtype="u1").reshape(2, 2).T,
        shorts=np.array([1, -2]),
        longs=np.arange(6)[::-2],
        ulongs=np.array([], dtype="i4"),
        floats=np.array([0.1, np.inf]),
        doubles=np.array([1.5], dtype=">f8"),
    )
    lists = e.Vectors(
        bools=[True, False], bytes=b"\0\2\1\3", shorts=[1, -2], longs=[5, 3, 1], floats=[0.1, np.inf], doubles=[1.5]
    )
    assert encode(arrays) == encode(lists)
    scalars = e.Scalars(b=np.True_, i8=np.int64(0), i32=np.uint8(3), f32=np.float32(0), f64=np.float32(0.5))
    assert encode(scalars) == encode(e.Scalars(b=True, i32=3, f64=0.5))


def test_numpy_does_not_wrap_or_flatten(np: Any) -> None:
    for field, value, text in [
        ("bytes", np.array([1, 2, 3]), "expected bytes, got an array of int64"),
        ("ulongs", np.array([-1]), "got -1"),
        ("floats", np.array([1e300]), "fits in 32 bits"),
        ("floats", np.zeros((2, 2), "f4"), "one dimension, got 2"),
        ("floats", np.array([1j]), "expected float32"),
        ("floats", np.ma.array([1.0, 2.0], mask=[False, True]), "masked elements"),
        ("strings", np.zeros((0, 2), "U1"), "one dimension, got 2"),
        ("longs", np.array([True]), "an array of bool"),
        ("longs", np.array(["1"]), "expected int64"),
        ("longs", np.array(["2020-01-01"], "M8[ns]"), "expected"),
    ]:
        with pytest.raises(CodecError, match=rf"^Vectors\.{field}: .*{text}"):
            encode(e.Vectors(**{field: value}))


@pytest.mark.parametrize("count", [1, 2, 7, 8, 100])
def test_strings_of_every_size_survive(count: int) -> None:
    for texts in ["é\udcff", "", "a" * 255, "b" * 256], ["c" * 70_000, "abc", "abcd"]:
        strings = (texts * count)[:count]
        assert again(e.Vectors(strings=strings)).strings == strings
        assert again(e.Shuffled(last=strings[-1], first=1)).last == strings[-1]


def test_a_set_goes_as_its_items() -> None:
    assert sorted(again(e.Vectors(strings={"a", "b"})).strings) == ["a", "b"]  # type: ignore[arg-type]
