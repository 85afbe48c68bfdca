"""The `as` attribute, JSON and deprecated methods. The generator's Go tests compare them with Go's."""

import array
import json
import struct
from datetime import UTC, datetime, timedelta, timezone
from typing import Any

import pytest

import forms as f
import pluginart.testing
from pluginart import CodecError, decode, encode, to_json

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def again(value: f.Forms) -> f.Forms:
    return decode(f.Forms, encode(value))


def replaced(value: f.Forms, old: bytes, new: bytes) -> f.Forms:
    assert encode(value).count(old) == 1
    return decode(f.Forms, encode(value).replace(old, new))


def test_forms_survive() -> None:
    value = f.Forms(
        counts={"a": 1, "": 0},
        labels={},
        rules={f.Level.LOW: f.Rule(name="r", patience=timedelta(seconds=-1.5)), f.Level(9): None},
        switches={True: f.Point(x=1), False: None},
        groups={"g": {"n": 2}, "empty": {}},
        seen={-1: None, 3: datetime(2024, 1, 2, 3, 4, 5, 6, timezone(timedelta(hours=2)))},
        settings={"s": [1, {"é": None}], "none": None, "lone": "\ud800"},
        weights={2: 0.5, -1: 0.0},
        expires=EPOCH,
        since=None,
        grace=timedelta(),
        extra=False,
        options=None,
        must=f.Must(counts={}, value=None),
        samples=memoryview(array.array("f", [1.5])),
        doubles=array.array("d"),
    )
    assert again(value) == value


def test_absent_fields_read_as_their_defaults() -> None:
    first, second = again(f.Forms()), again(f.Forms())
    assert first == f.Forms()
    assert (first.created, first.since, first.interval) == (None, datetime(2000, 1, 1, tzinfo=UTC), timedelta(0, 1.5))
    assert (first.labels, first.doubles, first.samples.format, first.options) == (None, None, "f", {"strict": True})
    assert first.options is not second.options
    assert again(f.Forms(created=EPOCH)).created is None


def test_an_array_is_a_writable_view_of_its_own() -> None:
    got = again(f.Forms(samples=[1, 2.5], longs=[-1], bytes=b"ab"))
    got.samples[0] = 3
    assert (got.samples.tolist(), got.longs.format, got.bytes.tobytes()) == ([3, 2.5], "q", b"ab")


def test_equal_maps_give_equal_bytes() -> None:
    keys = ["\U00010000", "b", "\uffff", "a"]
    one, other = (f.Forms(counts=dict.fromkeys(order, 2)) for order in (keys, keys[::-1]))
    assert encode(one) == encode(other)
    assert list(again(one).counts) == ["a", "b", "\uffff", "\U00010000"]


@pytest.mark.parametrize("count", [-(1 << 63), -1, 1999, (1 << 63) - 1])
def test_every_time_and_duration_that_is_read_can_be_written(count: int) -> None:
    old, new, step = struct.pack("<q", 7000), struct.pack("<q", count), timedelta(microseconds=7)
    time, duration = replaced(f.Forms(expires=EPOCH + step), old, new), replaced(f.Forms(grace=step), old, new)
    assert time.expires == EPOCH + timedelta(microseconds=count // 1000)
    assert abs(duration.grace or timedelta()) == timedelta(microseconds=abs(count) // 1000)
    assert (again(time), again(duration)) == (time, duration)


@pytest.mark.parametrize(
    ("field", "value", "text"),
    [
        ("counts", [("a", 1)], "expected a dict, got list"),
        ("counts", {1: 1}, "expected str, got 1"),
        ("counts", {"a": "1"}, r"Count\.count: expected an integer"),
        ("counts", {"é": 1, "\udcc3\udca9": 2}, "is repeated"),
        ("switches", {"yes": None}, "expected a bool"),
        ("weights", {1: None}, "expected a number"),
        ("created", datetime(2024, 1, 1), "no time zone"),
        ("created", datetime(2263, 1, 1, tzinfo=UTC), "outside 1677-09-21 to 2262-04-11"),
        ("created", datetime.min.replace(tzinfo=UTC), "outside"),
        ("created", 1700000000, "expected a datetime"),
        ("timeout", 1.5, "expected a timedelta"),
        ("timeout", timedelta.max, "292 years"),
        ("extra", float("nan"), "not a JSON value"),
        ("extra", {"a": {1}}, "not a JSON value"),
    ],
)
def test_what_does_not_fit_a_form_names_its_field(field: str, value: Any, text: str) -> None:
    with pytest.raises(CodecError, match=rf"^Forms\.{field}: .*{text}"):
        encode(f.Forms(**{field: value}))


def test_a_peers_mistakes_name_their_field() -> None:
    with pytest.raises(CodecError, match=r"^Forms\.counts: the key 'one' is repeated"):
        replaced(f.Forms(counts={"one": 1, "two": 2}), b"two", b"one")
    for text in b"NaN", b"{a}":
        with pytest.raises(CodecError, match=r"^Forms\.extra: invalid JSON"):
            replaced(f.Forms(extra=123), b"123", text)
    with pytest.raises(CodecError, match=r"^Forms\.extra: invalid JSON"):
        replaced(f.Forms(extra="a" * 99_998), b'"' + b"a" * 99_998 + b'"', b"[" * 100_000)


def test_json_has_the_natural_forms() -> None:
    value = f.Forms(rules={f.Level.HIGH: None}, created=EPOCH + timedelta(0, 1.5), timeout=timedelta(0, 3723))
    got = json.loads(to_json(value))
    assert (got["rules"], got["created"], got["timeout"]) == ({"High": None}, "1970-01-01T00:00:01.5Z", "1h2m3s")
    assert (got["interval"], got["options"], got["expires"], got["samples"]) == ("1.5s", {"strict": True}, None, [])


def test_a_deprecated_method_warns_its_caller() -> None:
    class Mirror(f.MirrorHandler):
        def bounce(self, value: f.Forms) -> f.Forms:
            return value

    with pluginart.testing.start(f.new_mirror_service(Mirror())) as conn:
        with pytest.warns(DeprecationWarning, match="forms.Mirror/Bounce is deprecated") as caught:
            assert f.MirrorClient(conn).bounce(f.Forms(extra=1)).extra == 1
        assert caught[0].filename == __file__
