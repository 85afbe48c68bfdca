"""Decoded values as the JSON that `pluginart call` prints."""

import math
import re
import struct
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any, TypeAlias

from .._errors import CodecError
from .decode import Decoder
from .forms import json_text, nanoseconds
from .model import Json, Model, UnknownMember

_MAX_TEXT = 256 << 20
_MAX_NESTED = 8
_NEEDS_ESCAPE = re.compile('["\\\\\x00-\x1f\x7f-\x9f\u2028\u2029\udc80-\udcff]')
_INVISIBLE = re.compile("[\x7f-\x9f\u2028\u2029]")
_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\r": "\\r", "\t": "\\t"}

# Text, or its parts. A loop flattens them, so depth is not bound by the recursion limit.
_Text: TypeAlias = "str | Iterator[_Text]"


def _escape(match: re.Match[str]) -> str:
    number = ord(match[0])
    return _ESCAPES.get(match[0]) or (f"\\x{number & 0xFF:02X}" if number >= 0xDC80 else f"\\u{number:04x}")


def _quote(text: str) -> str:
    return f'"{_NEEDS_ESCAPE.sub(_escape, text)}"'


def _float(x: float, single: bool) -> str:
    if not math.isfinite(x):
        return f'"{x}"'
    if single:
        x = _shortest(x)
    digits = Decimal(repr(x))
    if x and not 1e-6 <= abs(x) < 1e21:
        return repr(x)
    return f"{digits:f}" if x % 1 else f"{digits:.1f}"


def _shortest(x: float) -> float:
    """Return the number of the fewest digits that is stored as the same 32 bits."""
    stored = struct.pack("f", x)
    return next(short for n in range(1, 10) if struct.pack("f", short := float(f"{x:.{n}g}")) == stored)


def _time(value: datetime) -> str:
    return f'"{value:%Y-%m-%dT%H:%M:%S}{_fraction(value.microsecond, 10**6)}Z"'


def _fraction(count: int, unit: int) -> str:
    return f".{str(unit + count % unit)[1:]}".rstrip("0").rstrip(".")


def _duration(value: timedelta) -> str:
    count = nanoseconds(value)
    sign, count = "-" * (count < 0), abs(count)
    if 0 < count < 10**9:
        unit, name = (10**6, "ms") if count >= 10**6 else (10**3, "µs")
        return f'"{sign}{count // unit}{_fraction(count, unit)}{name}"'
    minutes, seconds = divmod(count // 10**9, 60)
    larger = f"{minutes // 60}h" * (minutes >= 60) + f"{minutes % 60}m" * (minutes > 0)
    return f'"{sign}{larger}{seconds}{_fraction(count, 10**9)}s"'


def _json(value: Any) -> str:
    return _INVISIBLE.sub(_escape, json_text(value))


_FORMS: dict[str | None, Callable[[Any], str]] = {"time": _time, "duration": _duration, "json": _json}


def _list(items: Iterable[_Text]) -> Iterator[_Text]:
    yield "["
    for index, item in enumerate(items):
        yield from (",", item) if index else (item,)
    yield "]"


def _object(members: Iterable[tuple[str, _Text]]) -> Iterator[_Text]:
    yield "{"
    for index, (key, item) in enumerate(members):
        yield from (f"{',' if index else ''}{_quote(key)}:", item)
    yield "}"


class Printer:
    def __init__(self, model: Model, decoder: Decoder, nested: int = 0) -> None:
        self._model = model
        self._decoder = decoder
        self._nested = nested

    def print(self, table: str, value: Any) -> str:
        parts, size = [], 0
        stack: list[Iterator[_Text]] = [_object(self._members(table, value))]
        while stack:
            part = next(stack[-1], None)
            if part is None:
                stack.pop()
            elif isinstance(part, str):
                parts.append(part)
                if (size := size + len(part)) > _MAX_TEXT:
                    raise CodecError(f"the JSON is longer than {_MAX_TEXT} characters")
            else:
                stack.append(part)
        return "".join(parts)

    def _members(self, name: str, holder: Any) -> Iterator[tuple[str, _Text]]:
        for attribute, field in self._model.fields(name):
            kind, value = field["type"], getattr(holder, attribute)
            tag: _Text
            if kind["kind"] == "union":
                tag, text = self._union(kind["name"], value)
            elif kind.get("elem", kind)["kind"] != "union":
                tag, text = "", self._field(field, value)
            elif value is None:
                tag = text = "null"
            else:
                pairs = [self._union(kind["elem"]["name"], item) for item in value]
                tag, text = _list([pair[0] for pair in pairs]), _list([pair[1] for pair in pairs])
            if tag:
                yield f"{field['name']}_type", tag
            yield field["name"], text

    def _union(self, name: str, value: Any) -> tuple[_Text, _Text]:
        if value is None or isinstance(value, UnknownMember):
            return '"NONE"' if value is None else str(value.tag), "null"
        member = self._model.members(name)[type(value)]
        return _quote(member.name), self._value(member.type, value.value if member.wrapped else value)

    def _field(self, field: Json, value: Any) -> _Text:
        kind, form = field["type"], field.get("as")
        if value is None:
            return "null"
        if form in _FORMS:
            return _FORMS[form](value)
        if form == "map":
            (_, key), (_, item) = self._model.entry(kind["elem"]["name"])
            return _object((self._key(key["type"], k), self._field(item, v)) for k, v in value.items())
        if "nested_root" in field and self._nested < _MAX_NESTED:
            try:
                root = self._decoder.root(field["nested_root"])(value)
            except CodecError:
                return self._value(kind, value)
            return _object(Printer(self._model, self._decoder, self._nested + 1)._members(field["nested_root"], root))
        return self._value(kind, value)

    def _key(self, kind: Json, value: Any) -> str:
        return value if isinstance(value, str) else self._scalar(kind, value).strip('"')

    def _value(self, kind: Json, value: Any) -> _Text:
        if kind["kind"] in ("table", "struct"):
            return _object(self._members(kind["name"], value))
        if "elem" not in kind:
            return self._scalar(kind, value)
        if kind["elem"]["kind"] in ("table", "struct"):
            return _list(self._value(kind["elem"], item) for item in value)
        return f"[{','.join([self._scalar(kind['elem'], item) for item in value])}]"

    def _scalar(self, kind: Json, value: Any) -> str:
        if kind["kind"] == "enum":
            return self._enum(self._model.types[kind["name"]], int(value))
        if isinstance(value, float):
            return _float(value, kind["kind"] == "float32")
        return _quote(value) if isinstance(value, str) else str(value).lower()

    def _enum(self, declared: Json, number: int) -> str:
        base = self._model.tag(declared["name"])
        number = base.unpack((number % (1 << 8 * base.size)).to_bytes(base.size, "little"))  # Flags lose their sign.
        values = [(int(value["value"]), value["name"]) for value in declared["values"]]
        names, rest = [name for known, name in values if known == number][:1], 0
        if not names and declared.get("bit_flags"):
            rest = number
            for known, name in values:
                if rest & known and number & known == known:
                    names.append(name)
                    rest &= ~known
        return _quote(" ".join(names)) if names and not rest else str(number)
