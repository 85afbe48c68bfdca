"""Values to FlatBuffers: the root, and the writers of what a table refers to."""

import struct
from collections.abc import Callable, Sequence
from typing import Any

from .._errors import CodecError
from .encode_table import Reference, TableWriter
from .forms import Entries
from .model import MAX_DEPTH, Inline, Json, Model, UnknownMember
from .output import Output, Write, pack_string, put
from .values import BAD_VALUE, as_list, as_utf8, named, wrong_type


def _write_string(output: Output, value: Any, at: int, field: str) -> None:
    output.append(at, b"", pack_string(as_utf8(value)), 4)


def _later(write: Write) -> Write:
    """Return a writer that leaves its value, which holds tables, until the current ones are written."""
    return lambda output, value, at, field: output.pending.append((write, value, at, output.depth + 1, field))


class _Union:
    def __init__(self, encoder: "Encoder", name: str) -> None:
        self._name = name
        members = encoder.model.members(name)
        self._cases = {cls: (m.tag, encoder.member(m.type), m.wrapped) for cls, m in members.items()}

    def _case(self, value: object) -> tuple[int, Write, bool]:
        for cls in type(value).__mro__:
            if cls in self._cases:
                return self._cases[cls]
        if isinstance(value, UnknownMember):
            raise CodecError(f"member {value.tag} is not in this schema; set the field to None to drop it")
        raise wrong_type(f"a member of {self._name}", value)

    def tag(self, value: object) -> int:
        return 0 if value is None else self._case(value)[0]

    def write(self, output: Output, value: Any, at: int, field: str) -> None:
        if value is not None:
            _, write, wrapped = self._case(value)
            write(output, value.value if wrapped else value, at, field)

    def write_all(self, output: Output, values: Sequence[Any], at: int, field: str) -> None:
        for value, place in zip(values, output.offsets(at, len(values)), strict=True):
            self.write(output, value, place, field)


class Encoder:
    """Holds the writers of one contract's tables, each compiled on first use."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._tables: dict[str, TableWriter] = {}

    def root(self, name: str, size_prefixed: bool = False) -> Callable[[Any], bytes]:
        table, root, at = self._table(name), self.model.root, 4 * size_prefixed
        start = bytes(at + 4) + (root.get("file_identifier", "").encode() if root.get("root") == name else b"")

        def encode(value: Any) -> bytes:
            output = Output(start)
            try:
                table.write(output, (value,), (at,), "")
                while output.pending:
                    write, value, places, output.depth, field = output.pending.pop()
                    if output.depth >= MAX_DEPTH:
                        raise CodecError(f"tables nest deeper than {MAX_DEPTH}; does the value contain itself?")
                    write(output, value, places, field)
            except (struct.error, CodecError):
                output.check_size()
                raise
            output.check_size()
            if size_prefixed:
                put(output.out, 0, len(output.out) - 4)
            return bytes(output.out)

        return encode

    def _table(self, name: str) -> TableWriter:
        return self._tables.get(name) or self._tables.setdefault(name, TableWriter(self.model, name, self._reference))

    def member(self, kind: Json) -> Write:
        """Return the writer of a string, a table, or a struct that a union holds."""
        if inline := self.model.inline(kind):
            return lambda output, value, at, field: output.append(at, b"", inline.pack(value), inline.align)
        if kind["kind"] == "string":
            return _write_string
        table = self._table(kind["name"])
        return _later(lambda output, value, at, field: table.write(output, (value,), (at,), field))

    def _reference(self, field: Json) -> Reference:
        kind = field["type"]
        element = kind.get("elem", kind)
        if element["kind"] == "union":
            return self._union(element["name"], "elem" in kind)
        if kind["kind"] == "table":
            return Reference(table=self._table(kind["name"]))
        if field.get("as") == "map":
            prepare: Callable[[Any], Any] = Entries(self.model, element).dump
        else:
            prepare = self._sorter(element)
        if inline := self.model.inline(element):
            return _inline_vector(inline, field, prepare if element["kind"] == "struct" else None)
        return Reference(prepare=prepare, write=self._tables_vector(element, field.get("as") == "map"))

    def _union(self, name: str, vector: bool) -> Reference:
        union, tag = _Union(self, name), self.model.tag(name)
        if not vector:
            return Reference(write=union.write, tag=union.tag)

        def write_tags(output: Output, values: Sequence[Any], at: int, field: str) -> None:
            output.vector(at, len(values), tag.pack_all([union.tag(value) for value in values]), tag.align)

        return Reference(prepare=as_list, write=union.write_all, write_tags=write_tags)

    def _sorter(self, element: Json) -> Callable[[Any], Sequence[Any]]:
        key = self.model.sort_key(element)
        if key is None:
            return as_list
        cls = self.model.classes[element["name"]]

        def sort(values: Any) -> Sequence[Any]:
            values = as_list(values)
            for value in values:
                if not isinstance(value, cls):
                    raise wrong_type(cls.__name__, value)
            return sorted(values, key=key)

        return sort

    def _tables_vector(self, element: Json, is_map: bool) -> Write:
        table = self._table(element["name"])

        def write(output: Output, values: Sequence[Any], at: int, field: str) -> None:
            table.write(output, values, output.offsets(at, len(values)), field)

        def write_entries(output: Output, values: Sequence[Any], at: int, field: str) -> None:
            try:
                write(output, values, at, field)
            except BAD_VALUE as error:
                raise named(field, error) from None  # The user never saw the entry that the error names.

        later, now = _later(write_entries if is_map else write), write

        # An empty vector holds no table, and so adds no depth.
        return lambda output, values, at, field: (later if values else now)(output, values, at, field)


def _inline_vector(inline: Inline, field: Json, order: Callable[[Any], Any] | None) -> Reference:
    align = max(inline.align, field.get("force_align", 0))
    return Reference(
        prepare=inline.pack_all if order is None else lambda values: inline.pack_all(order(values)),
        write=lambda output, data, at, field: output.vector(at, len(data) // inline.size, data, align),
    )
