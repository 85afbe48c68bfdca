"""Values to FlatBuffers.

A buffer is written front to back, each table before what it refers to. Tables wait on a stack,
so the depth of a value is not bound by Python's recursion limit.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from .._errors import CodecError
from .model import MAX_DEPTH, MAX_SIZE, Inline, Json, Model, UnknownMember, as_bytes, wrong_type

_U32 = struct.Struct("<I")
_I32 = struct.Struct("<i")
_OFFSET = bytes(4)
_MAX_SHAPES = 256
_BAD_VALUE = (struct.error, TypeError, ValueError, OverflowError, AttributeError)


class _Buffer:
    __slots__ = ("depth", "out", "pending", "vtables")

    def __init__(self, start: bytes) -> None:
        self.out = bytearray(start)
        self.pending: list[tuple[_Table, int, Any, int]] = []
        self.vtables: dict[bytes, int] = {}
        self.depth = 0

    def begin(self, at: int, align: int, prefix: int = 4) -> None:
        """Pad so that what follows the prefix is aligned, and point the offset at `at` here."""
        out = self.out
        if pad := -(len(out) + prefix) % align:
            out += bytes(pad)
        if len(out) > MAX_SIZE:
            raise CodecError(f"the message needs more than {MAX_SIZE} bytes")
        _U32.pack_into(out, at, len(out) - at)

    def vector(self, at: int, count: int, data: bytes, align: int) -> None:
        self.begin(at, align)
        self.out += _U32.pack(count)
        self.out += data


# Writes a value, and makes the offset at the given position refer to it.
_Write: TypeAlias = Callable[[_Buffer, int, Any], None]


@dataclass(frozen=True, slots=True)
class _Slot:
    """A vtable slot. `inline` gives its bytes in the table, or None to leave it out."""

    attribute: str
    id: int
    size: int
    align: int
    inline: Callable[[Any], bytes | None]
    write: _Write | None = None
    required: bool = False


def _write_string(buffer: _Buffer, at: int, value: Any) -> None:
    if not isinstance(value, str):
        raise wrong_type("str", value)
    data = value.encode("utf-8", "surrogateescape")
    buffer.vector(at, len(data), data, 4)
    buffer.out.append(0)


def _write_offsets(buffer: _Buffer, at: int, values: Any, write: _Write) -> None:
    if isinstance(values, str):
        raise wrong_type("a list", values)
    count = len(values)
    buffer.vector(at, count, bytes(4 * count), 4)
    first = len(buffer.out) - 4 * count
    for index, value in enumerate(values):
        write(buffer, first + 4 * index, value)


class _Table:
    def __init__(self, encoder: "Encoder", name: str) -> None:
        self._encoder = encoder
        self._name = name
        self._class = encoder.model.classes[name]
        self._shapes: dict[int, tuple[bytes, int]] = {}

    @cached_property
    def _slots(self) -> list[_Slot]:
        """The slots by falling alignment, which leaves no gaps between fields."""
        fields = self._encoder.model.fields(self._name)
        slots = [slot for attribute, field in fields for slot in self._encoder.slots(attribute, field)]
        return sorted(slots, key=lambda slot: -slot.align)

    def enqueue(self, buffer: _Buffer, at: int, value: Any) -> None:
        if not isinstance(value, self._class):
            raise wrong_type(self._class.__name__, value)
        if buffer.depth >= MAX_DEPTH:
            raise CodecError(f"tables nest deeper than {MAX_DEPTH}; does the value contain itself?")
        buffer.pending.append((self, at, value, buffer.depth + 1))

    def write(self, buffer: _Buffer, at: int, value: Any) -> None:
        slot = None
        try:
            body, present, bit = b"", 0, 1
            references = []
            for slot in self._slots:
                field = getattr(value, slot.attribute)
                if (data := slot.inline(field)) is not None:
                    if slot.write:
                        references.append((slot, slot.write, len(body), field))
                    body += data
                    present |= bit
                elif slot.required:
                    raise CodecError("the required field is missing")
                bit <<= 1
            start = self._place(buffer, at, present, body)
            for slot, write, offset, field in references:  # noqa: B007 - errors name the slot
                write(buffer, start + offset, field)
        except _BAD_VALUE as error:
            raise CodecError(f"{self._class.__name__}.{slot.attribute if slot else ''}: {error}") from None

    def _place(self, buffer: _Buffer, at: int, present: int, body: bytes) -> int:
        vtable, align = self._shapes.get(present) or self._shape(present)
        out = buffer.out
        where = buffer.vtables.get(vtable)
        if where is None:
            if len(out) % 2:
                out.append(0)
            where = buffer.vtables[vtable] = len(out)
            out += vtable
        buffer.begin(at, align)
        out += _I32.pack(len(out) - where) + body
        return len(out) - len(body)

    def _shape(self, present: int) -> tuple[bytes, int]:
        """Return the vtable and the alignment of a table that has these slots."""
        offsets, size, align = {}, 4, 4
        for index, slot in enumerate(self._slots):
            if present >> index & 1:
                offsets[slot.id] = size
                size += slot.size
                align = max(align, slot.align)
        if size > 0xFFFF:
            raise CodecError("the inline fields of one table take more than 65535 bytes")
        entries = [offsets.get(index, 0) for index in range(max(offsets, default=-1) + 1)]
        shape = struct.pack(f"<{len(entries) + 2}H", 4 + 2 * len(entries), size, *entries), align
        if len(self._shapes) < _MAX_SHAPES:
            self._shapes[present] = shape
        return shape


class _Union:
    def __init__(self, encoder: "Encoder", name: str) -> None:
        self._name = name
        self._cases: dict[type, tuple[int, _Write, bool]] = {}
        for member in encoder.model.members(name):
            plain = encoder.model.classes[member.type["name"]] if "name" in member.type else str
            self._cases[member.wrapper or plain] = member.tag, encoder.reference(member.type), bool(member.wrapper)

    def _case(self, value: object) -> tuple[int, _Write, bool]:
        for cls in type(value).__mro__:
            if cls in self._cases:
                return self._cases[cls]
        if isinstance(value, UnknownMember):
            raise CodecError(f"member {value.tag} is not in this schema; set the field to None to drop it")
        raise wrong_type(f"a member of {self._name}", value)

    def tag(self, value: object) -> int:
        return 0 if value is None else self._case(value)[0]

    def write(self, buffer: _Buffer, at: int, value: Any) -> None:
        if value is not None:
            _, write, wrapped = self._case(value)
            write(buffer, at, value.value if wrapped else value)


class Encoder:
    """Holds the plans of one contract's tables, each made on first use."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._tables: dict[str, _Table] = {}

    def root(self, name: str) -> Callable[[Any], bytes]:
        table, root = self._table(name), self.model.root
        start = _OFFSET + (root.get("file_identifier", "").encode() if root.get("root") == name else b"")

        def encode(value: Any) -> bytes:
            buffer = _Buffer(start)
            table.enqueue(buffer, 0, value)
            while buffer.pending:
                plan, at, value, buffer.depth = buffer.pending.pop()
                plan.write(buffer, at, value)
            return bytes(buffer.out)

        return encode

    def _table(self, name: str) -> _Table:
        return self._tables.get(name) or self._tables.setdefault(name, _Table(self, name))

    def reference(self, kind: Json) -> _Write:
        """Return the writer of a string, a table, or a struct that a union holds."""
        if inline := self.model.inline(kind):
            pack = inline.packer()

            def write_struct(buffer: _Buffer, at: int, value: Any) -> None:
                buffer.begin(at, max(inline.align, 4), 0)
                buffer.out += pack(value)

            return write_struct
        return _write_string if kind["kind"] == "string" else self._table(kind["name"]).enqueue

    def slots(self, attribute: str, field: Json) -> list[_Slot]:
        kind, ident, required = field["type"], field["id"], field.get("required", False)
        if inline := self.model.inline(kind):
            return [_Slot(attribute, ident, inline.size, inline.align, _inline(inline, field), None, required)]
        present = _presence(field)
        element = kind.get("elem", kind)
        if element["kind"] != "union":
            write = self._vector(field) if "elem" in kind else self.reference(kind)
            return [_Slot(attribute, ident, 4, 4, present, write, required)]
        union, tag = _Union(self, element["name"]), self.model.tag(element["name"])
        if "elem" not in kind:
            pack = tag.packer()
            return [
                _Slot(attribute, ident - 1, tag.size, tag.align, lambda v: None if v is None else pack(union.tag(v))),
                _Slot(attribute, ident, 4, 4, present, union.write, required),
            ]

        def write_tags(buffer: _Buffer, at: int, values: Any) -> None:
            buffer.vector(at, len(values), tag.pack_all([union.tag(v) for v in values]), max(tag.align, 4))

        def write_values(buffer: _Buffer, at: int, values: Any) -> None:
            _write_offsets(buffer, at, values, union.write)

        return [
            _Slot(attribute, ident - 1, 4, 4, present, write_tags),
            _Slot(attribute, ident, 4, 4, present, write_values, required),
        ]

    def _vector(self, field: Json) -> _Write:
        element = field["type"]["elem"]
        key, inline = self.model.sort_key(element), self.model.inline(element)
        if inline is None:
            write = self.reference(element)
            return lambda buffer, at, values: _write_offsets(
                buffer, at, sorted(values, key=key) if key else values, write
            )
        align = max(4, inline.align, field.get("force_align", 0))
        pack = as_bytes if element["kind"] == "uint8" else inline.pack_all

        def write_inline(buffer: _Buffer, at: int, values: Any) -> None:
            data = pack(sorted(values, key=key) if key else values)
            buffer.vector(at, len(data) // inline.size, data, align)

        return write_inline


def _inline(inline: Inline, field: Json) -> Callable[[Any], bytes | None]:
    pack = inline.packer()
    if field.get("optional") or field["type"]["kind"] == "struct":
        return lambda value: None if value is None else pack(value)
    text = field.get("default", "0")
    if inline.code in "fd":
        default = pack(float(text))
    else:
        default = (int(text) % (1 << 8 * inline.size)).to_bytes(inline.size, "little")
    # Comparing bytes keeps -0.0 apart from 0.0, and lets a NaN equal itself.
    return lambda value: None if (data := pack(value)) == default else data


def _presence(field: Json) -> Callable[[Any], bytes | None]:
    kind = field["type"]["kind"]
    if field.get("required") or field.get("nullable") or kind in ("table", "union"):
        return lambda value: None if value is None else _OFFSET
    if kind == "string":
        default = field.get("default", "")
        return lambda value: None if value is None or value == default else _OFFSET
    return lambda value: None if value is None or len(value) == 0 else _OFFSET
