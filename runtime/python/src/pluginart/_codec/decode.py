"""FlatBuffers to values, with every offset checked.

Tables are made empty and filled from a stack, so the depth of a message is not bound by
Python's recursion limit.
"""

import struct
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

from .._errors import CodecError
from .model import MAX_DEPTH, MAX_SIZE, Inline, Json, Model, UnknownMember

# Parts of a message may be shared, and are copied once for each use. The copies may take
# _BUDGET_FLOOR bytes, and _BUDGET_FACTOR for each byte of the message.
_BUDGET_FLOOR = 4 << 20
_BUDGET_FACTOR = 16
_MIN_TABLE = 8
_OBJECT_SIZE = 48
_POINTER_SIZE = 8
_MAX_SHAPES = 256

_u16 = struct.Struct("<H").unpack_from
_u32 = struct.Struct("<I").unpack_from
_i32 = struct.Struct("<i").unpack_from


class _Buffer:
    """Positions are never negative, so the struct module's own bounds check covers each read."""

    __slots__ = ("budget", "data", "depth", "free_tables", "pending")

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.budget = _BUDGET_FLOOR + _BUDGET_FACTOR * len(data)
        self.free_tables = len(data) // _MIN_TABLE  # So many fit without sharing, and cost nothing.
        self.pending: list[tuple[_Table, Any, int, int]] = []
        self.depth = 0

    def spend(self, size: int) -> None:
        self.budget -= size
        if self.budget < 0:
            raise CodecError(
                f"a message of {len(self.data)} bytes refers to its parts so often that it unpacks to more"
                f" than its budget of {_BUDGET_FLOOR + _BUDGET_FACTOR * len(self.data)} bytes"
            )

    def follow(self, at: int) -> int:
        offset: int = _u32(self.data, at)[0]
        if not offset:
            raise CodecError(f"malformed message: the offset at byte {at} refers to itself")
        return at + offset

    def vector(self, at: int, size: int) -> tuple[int, int]:
        """Return the position of a vector's first element, and their count."""
        start = self.follow(at) + 4
        (count,) = _u32(self.data, start - 4)
        if start + count * size > len(self.data):
            raise CodecError(f"malformed message: the string or vector at byte {start - 4} runs past the end")
        self.spend(count * size)
        return start, count


# Reads the value whose bytes, or whose offset, are at the given position.
_Read: TypeAlias = Callable[[_Buffer, int], Any]
# The attribute, reader and offset of each field that a vtable has.
_Shape: TypeAlias = list[tuple[str, _Read, int]]
# Gives the reader of a field from its offset and that of the slot before, which holds a union's tag.
_Bind: TypeAlias = Callable[[int, int], _Read | None]


def _read_string(buffer: _Buffer, at: int) -> str:
    start, count = buffer.vector(at, 1)
    if buffer.data[start + count : start + count + 1] != b"\0":
        raise CodecError(f"malformed message: the string at byte {start - 4} does not end in a zero")
    return buffer.data[start : start + count].decode("utf-8", "surrogateescape")


def _inline_reader(inline: Inline) -> _Read:
    unpack, load = struct.Struct("<" + inline.code).unpack_from, inline.load
    if load is None:
        return lambda buffer, at: unpack(buffer.data, at)[0]
    cost = inline.size if inline.dump else 0

    def read(buffer: _Buffer, at: int) -> Any:
        buffer.spend(cost)
        return load(unpack(buffer.data, at)[0])

    return read


def _offsets(buffer: _Buffer, at: int) -> range:
    start, count = buffer.vector(at, 4)
    buffer.spend(count * _POINTER_SIZE)
    return range(start, start + 4 * count, 4)


class _Table:
    def __init__(self, decoder: "Decoder", name: str) -> None:
        self._decoder = decoder
        self._name = name
        self._class = decoder.model.classes[name]
        fields = decoder.model.types[name]["fields"]
        self._cost = _OBJECT_SIZE + _POINTER_SIZE * len(fields)
        self._vtable_size = 4 + 2 * (fields[-1]["id"] + 1 if fields else 0)
        self._shapes: dict[bytes, _Shape] = {}

    @cached_property
    def _fields(self) -> list[tuple[str, Json, _Bind]]:
        fields = self._decoder.model.fields(self._name)
        return [(attribute, field, self._decoder.binder(field["type"])) for attribute, field in fields]

    def enqueue(self, buffer: _Buffer, at: int) -> Any:
        if buffer.depth >= MAX_DEPTH:
            raise CodecError(f"tables nest deeper than {MAX_DEPTH}")
        if buffer.free_tables:
            buffer.free_tables -= 1
        else:
            buffer.spend(self._cost)
        value = object.__new__(self._class)
        buffer.pending.append((self, value, buffer.follow(at), buffer.depth + 1))
        return value

    def fill(self, buffer: _Buffer, value: Any, at: int) -> None:
        data = buffer.data
        vtable = at - _i32(data, at)[0]
        size = _u16(data, vtable)[0] if vtable >= 0 else 0
        if size < 4 or size % 2 or vtable + size > len(data):
            raise CodecError(f"malformed message: the table at byte {at} has no valid vtable")
        slots = data[vtable + 4 : vtable + min(size, self._vtable_size)]
        shape = self._shapes.get(slots)
        if shape is None:
            shape = self._shape(slots)
        fields = {}
        for attribute, read, offset in shape:
            fields[attribute] = read(buffer, at + offset)
        self._class.__init__(value, **fields)
        for attribute in self._required_unions:
            if fields[attribute] is None:
                raise self._missing(attribute)

    @cached_property
    def _required_unions(self) -> list[str]:
        return [a for a, field, _ in self._fields if field.get("required") and field["type"]["kind"] == "union"]

    def _missing(self, attribute: str) -> CodecError:
        return CodecError(f"{self._class.__name__}.{attribute}: the required field is missing")

    def _shape(self, slots: bytes) -> _Shape:
        offsets = dict(enumerate(struct.unpack(f"<{len(slots) // 2}H", slots)))
        shape = []
        for attribute, field, bind in self._fields:
            offset = offsets.get(field["id"], 0)
            if offset and (read := bind(offset, offsets.get(field["id"] - 1, 0))):
                shape.append((attribute, read, offset))
            elif field.get("required"):
                raise self._missing(attribute)
        if len(self._shapes) < _MAX_SHAPES:
            self._shapes[slots] = shape
        return shape


class _Union:
    def __init__(self, decoder: "Decoder", name: str) -> None:
        self._tag = decoder.model.tag(name)
        self._read_tag = _inline_reader(self._tag)
        self._cases = {m.tag: (decoder.reference(m.type), m.wrapper) for m in decoder.model.members(name)}

    def _read(self, buffer: _Buffer, tag: int, at: int) -> Any:
        if tag not in self._cases:
            return UnknownMember(tag) if tag else None
        read, wrapper = self._cases[tag]
        return wrapper(read(buffer, at)) if wrapper else read(buffer, at)

    def bind(self, offset: int, tag_offset: int) -> _Read | None:
        if not tag_offset:
            return None
        return lambda buffer, at: self._read(buffer, self._read_tag(buffer, at - offset + tag_offset), at)

    def bind_vector(self, offset: int, tag_offset: int) -> _Read:
        def read(buffer: _Buffer, at: int) -> list[Any]:
            values, tags = _offsets(buffer, at), []
            if tag_offset:
                tags = self._tag.unpack_all(buffer.data, *buffer.vector(at - offset + tag_offset, self._tag.size))
            if len(tags) != len(values):
                raise CodecError(f"malformed message: a vector of {len(values)} unions has {len(tags)} tags")
            return [self._read(buffer, tag, value) for tag, value in zip(tags, values, strict=True)]

        return read


class Decoder:
    """Holds the plans of one contract's tables, each made on first use."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._tables: dict[str, _Table] = {}

    def root(self, name: str) -> Callable[[bytes], Any]:
        table = self._table(name)

        def decode(data: bytes) -> Any:
            if len(data) > MAX_SIZE:
                raise CodecError(f"the message has more than {MAX_SIZE} bytes")
            buffer = _Buffer(data)
            try:
                root = table.enqueue(buffer, 0)
                while buffer.pending:
                    plan, value, at, buffer.depth = buffer.pending.pop()
                    plan.fill(buffer, value, at)
            except struct.error:
                raise CodecError(f"malformed message: an offset leads outside its {len(data)} bytes") from None
            return root

        return decode

    def _table(self, name: str) -> _Table:
        return self._tables.get(name) or self._tables.setdefault(name, _Table(self, name))

    def reference(self, kind: Json) -> _Read:
        """Return the reader of a string, a table, or a struct that a union holds."""
        if inline := self.model.inline(kind):
            read = _inline_reader(inline)
            return lambda buffer, at: read(buffer, buffer.follow(at))
        return _read_string if kind["kind"] == "string" else self._table(kind["name"]).enqueue

    def binder(self, kind: Json) -> _Bind:
        element = kind.get("elem", kind)
        if element["kind"] == "union":
            union = _Union(self, element["name"])
            return union.bind_vector if "elem" in kind else union.bind
        if "elem" in kind:
            read = self._vector(element)
        else:
            read = _inline_reader(inline) if (inline := self.model.inline(kind)) else self.reference(kind)
        return lambda offset, tag_offset: read

    def _vector(self, element: Json) -> _Read:
        if inline := self.model.inline(element):
            return lambda buffer, at: inline.unpack_all(buffer.data, *buffer.vector(at, inline.size))
        read = self.reference(element)
        return lambda buffer, at: [read(buffer, item) for item in _offsets(buffer, at)]
