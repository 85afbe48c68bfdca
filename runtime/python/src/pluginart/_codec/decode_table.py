"""The function that reads the tables of one type.

It takes many at once, since a call costs as much as a small table. In it, `f3` is what slot 3 holds: its default if it
is empty, or None for an offset. `o3` is the place of that slot in the table. `budget` stands in for the message's own.
"""

import struct
import sys
from collections.abc import Callable, Iterable
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

from .._errors import CodecError
from .forms import form_of
from .input import POINTER_SIZE, Input, u32
from .model import MAX_DEPTH, MAX_SHAPES, Inline, Json, Model
from .source import Source, indented
from .values import named, number_array

_OBJECT_SIZE = 48
_OFFSET = Inline("I", 4, 4)

_u16 = struct.Struct("<H").unpack_from
_i32 = struct.Struct("<i").unpack_from
_Fill: TypeAlias = Callable[[Input, Iterable[Any], Iterable[int]], None]


class _Slot(NamedTuple):
    ident: int
    inline: Inline
    default: Any
    required: str  # The field's name, if it is.


def _word(at: str) -> str:
    """Indexing takes half the time of unpacking, but needs the machine's own alignment and byte order."""
    unpacked = f"u32(data, {at})[0]"
    return f"{unpacked} if {at} & 3 else words[{at} >> 2]" if sys.byteorder == "little" else unpacked


def _string(at: str, into: str) -> list[str]:
    return [
        f"start = {at}",
        f"n = {_word('start')}",
        "start += 4",
        "end = start + n",
        "budget -= n",
        "if data[end] or budget < 0:",
        "    source.refuse_string(end)",
        # The arguments that keep stray bytes would slow every string.
        "try:",
        "    " + into.format("data[start:end].decode()"),
        "except UnicodeDecodeError:",
        "    " + into.format("data[start:end].decode('utf-8', 'surrogateescape')"),
    ]


def _charged(*lines: str) -> list[str]:
    return ["source.budget = budget", *lines, "budget = source.budget"]


class _Compiler:
    def __init__(self, reader: "TableReader") -> None:
        self._reader = reader
        self.source = Source(
            **{f.__name__: f for f in (named, number_array, CodecError)},
            new=object.__new__,
            u32=u32,
        )
        self.slots: list[_Slot] = []
        self.targets: list[str] = []  # Where each slot is unpacked to.
        # The lines before the loop, in it, and after it.
        self.start: list[str] = []
        self.body: list[str] = []
        self.end: list[str] = []
        for attribute, field in reader.model.fields(reader.name):
            self._field(f"v.{attribute}", field, f"{reader.cls.__name__}.{attribute}")

    def _slot(self, ident: int, inline: Inline, default: Any = None, required: str = "", target: str = "") -> None:
        self.slots.append(_Slot(ident, inline, default, required))
        self.targets.append(target or f"f{ident}")

    def _field(self, into: str, field: Json, label: str) -> None:
        ident, required = field["id"], label if field.get("required") else ""
        if inline := self._reader.model.inline(field["type"]):
            self._slot(ident, inline, inline.default(field), required, into)
            if inline.load:
                load = [f"{into} = {self.source.bind(inline.load)}({into})"]
                load = load if inline.scalar else [*_charged(f"source.spend({inline.size})"), *load]
                self.body += [f"if {into} is not None:", *indented(*load)]
        else:
            self._slot(ident, _OFFSET, None, required)
            self.body += self._offset(into, field, label)
        if form := form_of(field):
            self.body += ["try:", f"    {into} = {self.source.bind(form.load)}({into})"]
            self.body += ["except CodecError as error:", f"    raise named({label!r}, error) from None"]

    def _offset(self, into: str, field: Json, label: str) -> list[str]:
        ident, kind, bind = field["id"], field["type"], self.source.bind
        f, place, absent = f"f{ident}", f"at + o{ident}", f"{into} = {self._absent(field)}"
        if kind["kind"] == "string":
            read = _string(f"o{ident} + {f} + at", into + " = {}")
        elif kind["kind"] == "table":
            read = self._table(into, ident, self._reader.table(kind["name"]))
        elif kind.get("elem", {}).get("kind") == "string":
            read = self._strings(into, ident)
        else:
            call = f"{into} = {bind(self._reader.reference(field, label))}(source, {place}{self._tag(field)})"
            lines = [f"if {f} is None:", *indented(absent), "else:", *indented(*_charged(call))]
            if kind["kind"] == "union" and field.get("required"):
                lines += [f"if {into} is None:", f"    raise {bind(_missing)}({label!r})"]
            return lines
        refuse = f"source.follow({place})"  # The offset is zero.
        return [f"if {f}:", *indented(*read), f"elif {f} is None:", *indented(absent), "else:", *indented(refuse)]

    def _tag(self, field: Json) -> str:
        """Return the further argument that the reader of a union takes."""
        kind, ident = field["type"], field["id"] - 1
        if kind["kind"] == "union":
            self._slot(ident, self._reader.model.tag(kind["name"]), 0)
            return f", f{ident}"
        if kind["elem"]["kind"] == "union":
            self._slot(ident, _OFFSET)
            return f", at + o{ident} if o{ident} else None"
        return ""

    def _absent(self, field: Json) -> str:
        kind, form = field["type"], field.get("as")
        if field.get("nullable") or kind["kind"] in ("table", "union"):
            return "None"
        if kind["kind"] == "string":
            return self.source.bind(field.get("default", ""))
        if form == "array" and (inline := self._reader.model.inline(kind["elem"])):
            return f"number_array({inline.code!r})"
        return "{}" if form == "map" else "b''" if kind["elem"]["kind"] == "uint8" else "[]"

    def _table(self, into: str, ident: int, reader: "TableReader") -> list[str]:
        tables, places, table = f"tables{ident}", f"places{ident}", self.source.bind(reader)
        self.start += [f"{tables}, {places} = [], []"]
        self.end += [f"if {tables}:", f"    {table}.admit(source, len({tables}))"]
        self.end += [f"    source.pending.append(({table}.fill, {tables}, {places}, source.depth + 1))"]
        return [
            f"{into} = x = new({self.source.bind(reader.cls)})",
            f"{tables}.append(x)",
            f"{places}.append(at + o{ident} + f{ident})",
        ]

    def _strings(self, into: str, ident: int) -> list[str]:
        return [
            f"q = o{ident} + f{ident} + at",
            f"count = {_word('q')}",
            f"budget -= {4 + POINTER_SIZE} * count",
            f"{into} = x = []",
            "while count:",
            *indented("count -= 1", "q += 4", f"offset = {_word('q')}", "if not offset:", "    source.follow(q)"),
            *indented(*_string("q + offset", "x.append({})")),
        ]


def _missing(label: str) -> CodecError:
    return CodecError(f"{label}: the required field is missing")


class TableReader:
    def __init__(
        self,
        model: Model,
        name: str,
        table: Callable[[str], "TableReader"],
        reference: Callable[[Json, str], Callable[..., Any]],
    ) -> None:
        self.model = model
        self.name = name
        self.cls = model.classes[name]
        self.table = table
        self.reference = reference
        fields = model.types[name]["fields"]
        self._cost = _OBJECT_SIZE + POINTER_SIZE * len(fields)
        self._vtable_size = 4 + 2 * (fields[-1]["id"] + 1 if fields else 0)
        self._shapes: dict[bytes, tuple[Any, ...]] = {}

    def admit(self, source: Input, count: int) -> None:
        """Hold so many more tables, one level down, to the message's limits."""
        if source.depth >= MAX_DEPTH:
            raise CodecError(f"tables nest deeper than {MAX_DEPTH}")
        if count <= source.free_tables:
            source.free_tables -= count
        else:
            source.spend((count - source.free_tables) * self._cost)
            source.free_tables = 0

    @cached_property
    def _code(self) -> _Compiler:
        return _Compiler(self)

    @cached_property
    def fill(self) -> _Fill:
        """Fill empty tables from their positions."""
        code, source = self._code, self._code.source
        places = "".join(f", o{slot.ident}" for slot in code.slots if slot.inline is _OFFSET)
        source.add(0, "def fill(source, values, places):")
        source.add(1, "data = source.data", "words = source.words", "budget = source.budget", *code.start)
        source.add(1, f"shapes = source.shapes.setdefault({source.bind(self)}, {{}})")
        source.add(1, "for v, at in zip(values, places):")
        # Read without its sign, the offset still tells one vtable from any other.
        source.add(2, f"key = at - ({_word('at')})")
        find = f"{source.bind(self._find)}(data, at, key, shapes)"
        source.add(2, f"unpack, defaults, order{places} = shapes.get(key) or {find}")
        if code.slots:
            source.add(2, f"{', '.join(code.targets)} = order(unpack(data, at) + defaults)", *code.body)
        source.add(1, "source.budget = budget", *code.end)
        fill: _Fill = source.compile(self.name)["fill"]
        return fill

    def _find(self, data: bytes, at: int, key: int, seen: dict[int, tuple[Any, ...]]) -> tuple[Any, ...]:
        vtable = at - _i32(data, at)[0]
        size = _u16(data, vtable)[0] if vtable >= 0 else 0
        if size < 4 or size % 2 or vtable + size > len(data):
            raise CodecError(f"malformed message: the table at byte {at} has no valid vtable")
        entries = data[vtable + 4 : vtable + min(size, self._vtable_size)]
        shape = self._shapes.get(entries)
        if shape is None:
            if len(self._shapes) >= MAX_SHAPES:
                self._shapes.clear()
            shape = self._shapes[entries] = self._shape(entries)
        if len(seen) < MAX_SHAPES:
            seen[key] = shape
        return shape

    def _shape(self, entries: bytes) -> tuple[Any, ...]:
        """Return how to unpack the filled slots, the defaults of the rest, their order, and the places of offsets."""
        slots, offsets = self._code.slots, dict(enumerate(struct.unpack(f"<{len(entries) // 2}H", entries)))
        filled = sorted([slot for slot in slots if offsets.get(slot.ident)], key=lambda slot: offsets[slot.ident])
        empty = [slot for slot in slots if not offsets.get(slot.ident)]
        for slot in empty:
            if slot.required:
                raise _missing(slot.required)
        index = {slot.ident: i for i, slot in enumerate(filled + empty)}
        return (
            _unpacker([(offsets[slot.ident], slot.inline) for slot in filled]),
            tuple(slot.default for slot in empty),
            itemgetter(*[index[slot.ident] for slot in slots]) if slots else None,
            *[offsets.get(slot.ident, 0) for slot in slots if slot.inline is _OFFSET],
        )


def _unpacker(fields: list[tuple[int, Inline]]) -> Callable[[bytes, int], tuple[Any, ...]]:
    code, end = "<", 0
    for offset, inline in fields:
        if offset < end:  # No builder lets fields overlap, but the format does.
            return lambda data, at: tuple(inline.unpack(data, at + offset) for offset, inline in fields)
        code += f"{offset - end}x{inline.code}" if offset > end else inline.code
        end = offset + inline.size
    return struct.Struct(code).unpack_from
