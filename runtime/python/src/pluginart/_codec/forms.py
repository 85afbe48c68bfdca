"""The `as` attribute: how a field's value differs from what is stored."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any, NoReturn

from .._errors import CodecError
from .model import Json, Model
from .values import as_utf8, wrong_type

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_LEAST, _MOST = -(1 << 63), (1 << 63) - 1


@dataclass(frozen=True, slots=True)
class Form:
    """`load` makes the value from a number or a string, and `dump` does the reverse."""

    load: Callable[[Any], Any]
    dump: Callable[[Any], Any]


def form_of(field: Json) -> Form | None:
    """Return the form of a time, a duration or a JSON value. Maps and arrays are read and written as vectors."""
    match field.get("as"):
        case "time" if field.get("optional"):
            return _or_none(Form(time_of, nanoseconds_since_epoch))
        case "time":
            return Form(lambda n: time_of(n) if n else None, lambda t: 0 if t is None else nanoseconds_since_epoch(t))
        case "duration":
            form = Form(duration_of, nanoseconds)
            return _or_none(form) if field.get("optional") else form
        case "json":
            nothing = "null" if field.get("required") or field.get("default") else None
            return Form(json_of, lambda value: nothing if value is None else json_text(value))
    return None


def _or_none(form: Form) -> Form:
    return Form(lambda n: None if n is None else form.load(n), lambda v: None if v is None else form.dump(v))


def time_of(count: int) -> datetime:
    return _EPOCH + timedelta(microseconds=count // 1000)


def nanoseconds_since_epoch(value: Any) -> int:
    if not isinstance(value, datetime):
        raise wrong_type("a datetime", value)
    if value.utcoffset() is None:
        raise CodecError("the datetime has no time zone; give it one, as datetime.now(UTC) does")
    count = (value - _EPOCH) // _MICROSECOND * 1000
    if not _LEAST - 1000 < count <= _MOST:  # The earliest time is rounded down when it is read.
        raise CodecError(f"{value.isoformat()} is outside 1677-09-21 to 2262-04-11")
    return max(count, _LEAST)


def duration_of(count: int) -> timedelta:
    return timedelta(microseconds=count // 1000 if count >= 0 else -(-count // 1000))


def nanoseconds(value: Any) -> int:
    if not isinstance(value, timedelta):
        raise wrong_type("a timedelta", value)
    count = value // _MICROSECOND * 1000
    if not _LEAST <= count <= _MOST:
        raise CodecError(f"{value} is longer than the limit of 292 years")
    return count


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a JSON value")


_parse = json.JSONDecoder(parse_constant=_refuse_constant).decode
_format = json.JSONEncoder(separators=(",", ":"), allow_nan=False, ensure_ascii=False).encode


def json_of(text: str | None) -> Any:
    try:
        return _parse(text) if text else None
    except (ValueError, RecursionError) as error:
        raise CodecError(f"invalid JSON: {error}") from None


def json_text(value: Any) -> str:
    try:
        text = _format(value)
    except (TypeError, ValueError, RecursionError) as error:
        raise CodecError(f"not a JSON value: {error}") from None
    # A lone surrogate has no UTF-8, and its escape in Python is JSON's too.
    return text if text.isascii() else text.encode("utf-8", "backslashreplace").decode()


class Entries:
    """Converts between a dict and the tables or structs that store it."""

    def __init__(self, model: Model, element: Json) -> None:
        self._class = model.classes[element["name"]]
        (self._key, key), (self._value, _) = model.entry(element["name"])
        self._inline = model.inline(key["type"])

    def _stored(self, key: Any) -> Any:
        if self._inline is None:
            return as_utf8(key)
        return self._inline.unpack(self._inline.pack(key))

    def dump(self, values: Any) -> list[Any]:
        if not isinstance(values, Mapping):
            raise wrong_type("a dict", values)
        items = sorted([(self._stored(key), key) for key in values], key=lambda item: item[0])
        for (before, _), (stored, key) in pairwise(items):
            if before == stored:
                raise _repeated(key)
        return [self._class(**{self._key: key, self._value: values[key]}) for _, key in items]

    def fill(self, values: dict[Any, Any], entries: Iterable[Any]) -> None:
        for entry in entries:
            key = getattr(entry, self._key)
            if key in values:
                raise _repeated(key)
            values[key] = getattr(entry, self._value)


def _repeated(key: object) -> CodecError:
    return CodecError(f"the key {key!r:.100} is repeated")
