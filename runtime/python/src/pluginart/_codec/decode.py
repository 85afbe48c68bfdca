"""FlatBuffers to values: the root, and the readers of what a table refers to."""

import struct
from collections.abc import Callable
from itertools import repeat
from typing import Any

from .._errors import CodecError
from .decode_table import TableReader
from .forms import Entries
from .input import Input, Read, u32
from .model import MAX_SIZE, Inline, Json, Model, UnknownMember
from .values import named, number_array


def without_size_prefix(data: memoryview) -> tuple[memoryview, memoryview]:
    """Return the message that follows a size, and the rest."""
    end = 4 + int.from_bytes(data[:4], "little")
    if end > len(data):
        raise CodecError(f"malformed message: its size prefix calls for {end} bytes, and there are {len(data)}")
    return data[4:end], data[end:]


class _Union:
    def __init__(self, decoder: "Decoder", name: str) -> None:
        self._tag = decoder.model.tag(name)
        members = decoder.model.members(name)
        self._cases = {m.tag: (decoder.member(m.type), cls if m.wrapped else None) for cls, m in members.items()}

    def read(self, source: Input, at: int, tag: int) -> Any:
        if tag not in self._cases:
            return UnknownMember(tag) if tag else None
        read, wrapper = self._cases[tag]
        return wrapper(read(source, at)) if wrapper else read(source, at)

    def read_all(self, source: Input, at: int, tags_at: int | None) -> list[Any]:
        places, tags = source.offsets(at), []
        if tags_at is not None:
            tags = self._tag.unpack_all(source.data, *source.vector(tags_at, self._tag.size))
        if len(tags) != len(places):
            raise CodecError(f"malformed message: a vector of {len(places)} unions has {len(tags)} tags")
        return [self.read(source, place, tag) for tag, place in zip(tags, places, strict=True)]


class Decoder:
    """Holds the readers of one contract's tables, each compiled on first use."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._tables: dict[str, TableReader] = {}

    def root(self, name: str) -> Callable[[bytes], Any]:
        read = self.member({"kind": "table", "name": name})

        def decode(data: bytes) -> Any:
            if len(data) > MAX_SIZE:
                raise CodecError(f"the message has more than {MAX_SIZE} bytes")
            source = Input(data)
            try:
                root = read(source, 0)
                while source.pending:
                    fill, values, places, source.depth = source.pending.pop()
                    fill(source, values, places)
                for finish in source.last:
                    finish()
            except (struct.error, IndexError):
                raise _hinted(data, f"malformed message: an offset leads outside its {len(data)} bytes") from None
            except CodecError as error:
                raise _hinted(data, str(error)) from None
            return root

        return decode

    def table(self, name: str) -> TableReader:
        if name not in self._tables:
            self._tables[name] = TableReader(self.model, name, self.table, self._reference)
        return self._tables[name]

    def member(self, kind: Json) -> Read:
        """Return the reader of a string, a table, or a struct that a union holds."""
        if inline := self.model.inline(kind):
            return lambda source, at: _read_struct(source, source.follow(at), inline)
        if kind["kind"] == "string":
            return Input.string
        table = self.table(kind["name"])

        def read(source: Input, at: int) -> Any:
            value = object.__new__(table.cls)
            table.admit(source, 1)
            source.pending.append((table.fill, (value,), (source.follow(at),), source.depth + 1))
            return value

        return read

    def _reference(self, field: Json, label: str) -> Callable[..., Any]:
        """Return the reader of a vector or a union. A union's also takes its tag, or where its tags are."""
        kind = field["type"]
        element = kind.get("elem", kind)
        if element["kind"] == "union":
            union = _Union(self, element["name"])
            return union.read_all if "elem" in kind else union.read
        inline = self.model.inline(element)
        if inline is None:
            read = self._tables_vector(element["name"])
        elif field.get("as") == "array":
            return lambda source, at: _read_array(source, at, inline)
        else:
            read = _inline_vector(inline)
        return _map(read, Entries(self.model, element), label) if field.get("as") == "map" else read

    def _tables_vector(self, name: str) -> Read:
        table = self.table(name)

        def read(source: Input, at: int) -> list[Any]:
            places = source.offsets(at)
            if not places:
                return []
            table.admit(source, len(places))
            values: list[Any] = list(map(object.__new__, repeat(table.cls, len(places))))
            source.pending.append((table.fill, values, source.follow_all(places), source.depth + 1))
            return values

        return read


def _hinted(data: bytes, text: str) -> CodecError:
    # The root offset of an empty table passes for a size, so a root offset must follow.
    if len(data) >= 8 and u32(data)[0] == len(data) - 4 and 0 < u32(data, 4)[0] < len(data) - 4:
        text += "; it looks size-prefixed, so try decode_size_prefixed"
    return CodecError(text)


def _read_struct(source: Input, at: int, inline: Inline) -> Any:
    source.spend(inline.size)
    raw = inline.unpack(source.data, at)
    return inline.load(raw) if inline.load else raw


def _inline_vector(inline: Inline) -> Read:
    return lambda source, at: inline.unpack_all(source.data, *source.vector(at, inline.size))


def _read_array(source: Input, at: int, inline: Inline) -> Any:
    start, count = source.vector(at, inline.size)
    return number_array(inline.code, memoryview(source.data)[start : start + count * inline.size])


def _map(read_entries: Read, entries: Entries, label: str) -> Read:
    def read(source: Input, at: int) -> dict[Any, Any]:
        values: dict[Any, Any] = {}
        stored = read_entries(source, at)

        def finish() -> None:
            try:
                entries.fill(values, stored)
            except CodecError as error:
                raise named(label, error) from None

        source.last.append(finish)
        return values

    return read
