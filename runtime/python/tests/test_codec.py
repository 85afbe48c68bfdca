"""Values and bytes. The generator's Go tests compare this codec with Go's and with flatc."""

import copy
import math
import pickle
import random
import struct
from typing import Any

import pytest

import every as e
from pluginart import CodecError, UnknownMember, decode, decode_size_prefixed, encode, encode_size_prefixed, to_json


def sample() -> e.Everything:
    leaf = e.Node(name="leaf")
    return e.Everything(
        name="all é",
        scalars=e.Scalars(b=True, i8=-128, i64=-(1 << 63), u64=(1 << 64) - 1, f64=-math.inf, big=e.Big.TOP),
        defaults=e.Defaults(unknown=1.0, list=[2]),
        optionals=e.Optionals(b=False, n=0, text="", list=[]),
        vectors=e.Vectors(
            bools=[True, False],
            bytes=b"\1\2\3",
            doubles=[-0.5],
            strings=["a", "", "c"],
            tides=[e.Tide.HIGH],
            padded=[e.Padded(flag=True, depth=3)],
            by_label=[e.EveryPartsItem(label="a"), e.EveryPartsItem(label="b")],
        ),
        shuffled=e.Shuffled(first=1, choice=e.Empty(), last="z"),
        tree=e.Node(kids=[leaf, e.Node(kids=[leaf])]),
        grid=e.Grid(id=b"12345", stamps=[-1, 1]),
        choice=e.EveryItem(serial=7),
        mixed="",
        many=[leaf, None, e.Point(x=5), e.Padded(depth=6), "t"],
        broads=[leaf, e.EveryItem()],
    )


def test_a_value_survives() -> None:
    data = encode(sample())
    assert data[4:8] == b"EVRY"
    assert decode(e.Everything, memoryview(b"odd" + data)[3:]) == sample()
    assert pickle.loads(pickle.dumps(sample())) == copy.deepcopy(sample()) == sample()


def test_absent_differs_from_zero_and_empty() -> None:
    for value in e.Optionals(), e.Optionals(b=False, n=0, u64=0, x=0.0, tide=e.Tide.SLACK, text="", list=[]):
        assert decode(e.Optionals, encode(value)) == value
    defaults = decode(e.Defaults, encode(e.Empty()))
    assert (defaults.yes, defaults.most, defaults.text) == (True, (1 << 64) - 1, 'a "b" é')
    assert math.isnan(defaults.unknown)
    assert decode(e.Defaults, encode(e.Defaults(text=""))).text == ""
    assert math.copysign(1, decode(e.Scalars, encode(e.Scalars(f64=-0.0))).f64) == -1
    assert decode(e.Everything, encode(e.Everything(name=""))).name == ""
    with pytest.raises(CodecError, match=r"Everything\.name: the required field is missing"):
        decode(e.Everything, encode(e.Empty()))


def test_vectors_with_a_key_are_sorted() -> None:
    items = [e.EveryPartsItem(label=label) for label in ("\U00010000", "b", "\uffff", "a")]
    got = decode(e.Vectors, encode(e.Vectors(by_label=items)))
    assert [item.label for item in got.by_label] == ["a", "b", "\uffff", "\U00010000"]


@pytest.mark.parametrize("length", range(4))
def test_values_are_aligned(length: int) -> None:
    depth = struct.pack("<d", 1.25)
    data = encode(e.Vectors(bytes=bytes(length), doubles=[2.5], padded=[e.Padded(depth=1.25)], aligned=b"mark"))
    assert (data.index(struct.pack("<d", 2.5)) % 8, data.index(depth) % 16, data.index(b"mark") % 16) == (0, 8, 0)


def test_what_a_newer_peer_adds_is_safe() -> None:
    got = decode(e.Scalars, encode(e.Scalars(tide=e.Tide(99), lamps=e.Lamps(0x101))))
    assert (got.tide, str(got.tide), str(e.Tide.LOW), got.lamps) == (99, "99", "LOW", 0x101)
    assert e.Lamps.PORT in got.lamps
    data = bytearray(encode(e.Shuffled(choice=e.EveryItem())))
    data[data.index(7, 20)] = 77
    shuffled = decode(e.Shuffled, data)
    assert shuffled.choice == UnknownMember(77)
    with pytest.raises(CodecError, match="member 77"):
        encode(shuffled)


@pytest.mark.parametrize(
    ("table", "field", "value"),
    [
        (e.Scalars, "u8", 256),
        (e.Scalars, "i32", 1.5),
        (e.Scalars, "f32", 1e300),
        (e.Scalars, "i64", None),
        (e.Node, "name", b"bytes"),
        (e.Node, "name", "\ud800"),
        (e.Node, "kids", [None]),
        (e.Vectors, "strings", "abc"),
        (e.Vectors, "bytes", 3),
        (e.Vectors, "points", [(1, 2, 3)]),
        (e.Shuffled, "choice", e.Node()),
    ],
)
def test_a_value_that_does_not_fit_names_its_field(table: Any, field: str, value: object) -> None:
    with pytest.raises(CodecError, match=rf"^{table.__name__}\.{field}: "):
        encode(table(**{field: value}))


def chain(depth: int, width: int) -> bytes:
    """Return a Node whose kids, at each level, are all one Node."""
    data = struct.pack("<I4H", 12, 6, 8, 4, 0)
    for level in range(depth):
        count = width if level < depth - 1 else 0
        data += struct.pack(f"<iII{count}I", len(data) - 4, 4, count, *range(4 * count, 0, -4))
    return data


def test_depth_and_sharing_are_bounded() -> None:
    deep = decode(e.Node, chain(1000, 1))
    assert len(encode(deep)) > 1000
    assert to_json(deep).count("kids") == 1000
    with pytest.raises(CodecError, match="deeper than 1000"):
        encode(e.Node(kids=[deep]))
    with pytest.raises(CodecError, match="deeper than 1000"):
        decode(e.Node, chain(1001, 1))
    with pytest.raises(CodecError, match="budget"):
        decode(e.Node, chain(60, 4))
    deep.kids.append(deep)
    with pytest.raises(CodecError, match="contain itself"):
        encode(deep)


def test_shared_strings_are_charged() -> None:
    text = struct.pack("<I100004s", 100_000, b"x" * 100_000)
    in_vector = struct.pack("<I12HiII200I", 28, 22, 8, *[0] * 8, 4, 0, 24, 4, 200, *range(800, 0, -4)) + text
    with pytest.raises(CodecError, match="budget"):
        decode(e.Vectors, in_vector)
    vtables = struct.pack("<I8H", 20, 6, 8, 4, 0, 8, 8, 0, 4)
    in_tables = vtables + struct.pack("<iII200IiI", 16, 4, 200, *range(800, 0, -4), 820, 4) + text
    with pytest.raises(CodecError, match="budget"):
        decode(e.Node, in_tables)


def test_unaligned_and_overlapping_fields_are_read() -> None:
    data = encode(sample())
    assert decode(e.Everything, struct.pack("<Ix", struct.unpack_from("<I", data)[0] + 1) + data[4:]) == sample()
    overlapping = struct.pack("<I6Hih", 16, 12, 6, 4, 4, 4, 4, 12, -1)
    assert decode(e.Scalars, overlapping) == e.Scalars(b=True, i8=-1, u8=255, i16=-1)


def test_size_prefixed_messages_follow_each_other() -> None:
    first = encode_size_prefixed(sample())
    assert (int.from_bytes(first[:4], "little"), first[8:12]) == (len(first) - 4, b"EVRY")
    assert first.index(struct.pack("<d", 3)) % 16 == 8  # Alignment counts from the prefix.
    value, rest = decode_size_prefixed(e.Everything, first + encode_size_prefixed(e.Node(name="next")))
    node, rest = decode_size_prefixed(e.Node, rest)
    assert (value, node, len(rest)) == (sample(), e.Node(name="next"), 0)
    for short in first[:-1], b"\0":
        with pytest.raises(CodecError, match="size prefix"):
            decode_size_prefixed(e.Everything, short)
    with pytest.raises(CodecError, match="looks size-prefixed"):
        decode(e.Everything, first)
    with pytest.raises(CodecError) as plain:
        decode(e.Node, bytes.fromhex("08000000 04000400 ff000000"))
    assert "size-prefixed" not in str(plain.value)


def test_damage_gives_a_value_or_a_codec_error() -> None:
    data, rng = encode(sample()), random.Random(7)
    cases = [data[:end] for end in range(len(data))]
    for _ in range(4000):
        damaged = bytearray(data)
        for _ in range(rng.randint(1, 3)):
            patch = rng.choice([rng.randbytes(1), bytes([rng.randrange(40)]), bytes(4), b"\xff" * 4, b"\0\0\0\x80"])
            at = rng.randrange(len(data) - 3)
            damaged[at : at + len(patch)] = patch
        cases.append(bytes(damaged))
    refused = 0
    for case in cases:
        try:
            assert isinstance(decode(e.Everything, case).name, str)
        except CodecError:
            refused += 1
    assert len(data) < refused < len(cases)
