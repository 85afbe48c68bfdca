"""A descriptor joined to its generated classes, and the values that are stored inline."""

import dataclasses
import enum
import json
import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any, TypeAlias

from .._errors import CodecError

Json: TypeAlias = dict[str, Any]

MAX_DEPTH = 1000
MAX_SIZE = (1 << 31) - 1

_FORMATS = {
    "bool": "?",
    "int8": "b",
    "uint8": "B",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}


@dataclass(frozen=True, slots=True)
class UnknownMember:
    """A union member that this side's schema lacks. It cannot be encoded again."""

    tag: int


class Flags(enum.IntFlag):
    """A set of bit flags. Bits that have no name are kept."""

    def __str__(self) -> str:
        return self._name_ or str(self._value_)

    def __format__(self, spec: str) -> str:
        return int.__format__(self, spec) if spec else str(self)


@dataclass(frozen=True, slots=True)
class Inline:
    """How a scalar, enum, struct or array is stored.

    `code` is its format for the struct module. `load` makes the value from what that format
    gives, and `dump` does the reverse; None stands for no change.
    """

    code: str
    size: int
    align: int
    load: Callable[[Any], Any] | None = None
    dump: Callable[[Any], Any] | None = None

    def packer(self) -> Callable[[Any], bytes]:
        pack, dump = struct.Struct("<" + self.code).pack, self.dump
        return pack if dump is None else lambda value: pack(dump(value))

    def pack_all(self, values: Any) -> bytes:
        if self.code == "B" and self.load is None:
            return as_bytes(values)
        if isinstance(values, str):
            raise wrong_type("a list", values)
        if self.dump is not None:
            return b"".join(map(self.dump, values))
        return struct.pack(f"<{len(values)}{self.code}", *values)

    def unpack_all(self, data: bytes, at: int, count: int) -> Any:
        end = at + count * self.size
        if self.code == "B" and self.load is None:
            return data[at:end]
        if self.dump is not None and self.load is not None:
            return [self.load(data[start : start + self.size]) for start in range(at, end, self.size)]
        raw = struct.unpack_from(f"<{count}{self.code}", data, at)
        return list(raw if self.load is None else map(self.load, raw))


def as_bytes(value: Any) -> bytes:
    if isinstance(value, int | str):
        raise wrong_type("bytes", value)
    return bytes(value)


def wrong_type(expected: str, value: object) -> CodecError:
    return CodecError(f"expected {expected}, got {'None' if value is None else type(value).__name__}")


@dataclass(frozen=True, slots=True)
class Member:
    """A case of a union. One whose type an earlier case has too is held in a `wrapper`."""

    tag: int
    type: Json
    wrapper: Any


class Model:
    def __init__(self, descriptor: str, classes: Mapping[str, type]) -> None:
        self._descriptor = descriptor
        self._inlines: dict[str, Inline] = {}
        self.classes: Mapping[str, Any] = classes

    @cached_property
    def root(self) -> Json:
        root: Json = json.loads(self._descriptor)
        return root

    @cached_property
    def types(self) -> dict[str, Json]:
        groups = ("enums", "unions", "structs", "tables")
        return {item["name"]: item for group in groups for item in self.root[group]}

    def fields(self, name: str) -> list[tuple[str, Json]]:
        """Pair the attributes of a class with the fields of its table or struct."""
        live = [field for field in self.types[name]["fields"] if not field.get("deprecated")]
        attributes = [field.name for field in dataclasses.fields(self.classes[name])]
        return list(zip(attributes, live, strict=True))

    def members(self, union: str) -> list[Member]:
        return [
            Member(int(member["value"]), member["type"], self.classes.get(f"{union}:{member['name']}"))
            for member in self.types[union]["members"]
        ]

    def tag(self, union: str) -> Inline:
        return _scalar(_FORMATS[self.types[union]["base"]])

    def inline(self, kind: Json) -> Inline | None:
        """Return how a type is stored, or None if it is stored behind an offset."""
        if kind["kind"] in _FORMATS:
            return _scalar(_FORMATS[kind["kind"]])
        if kind["kind"] not in ("enum", "struct"):
            return None
        name = kind["name"]
        if name not in self._inlines:
            self._inlines[name] = self._enum(name) if kind["kind"] == "enum" else self._struct(name)
        return self._inlines[name]

    def _enum(self, name: str) -> Inline:
        cls, code = self.classes[name], _FORMATS[self.types[name]["base"]]
        known = {member.value: member for member in cls}

        def load(number: int) -> Any:
            return known[number] if number in known else cls(number)

        # Python's flags cannot be negative, so the sign bit is one more flag.
        return _scalar(code.upper() if issubclass(cls, Flags) else code, load)

    def _member(self, kind: Json) -> Inline:
        element = self.inline(kind.get("elem", kind))
        if element is None:
            raise CodecError(f"a struct cannot hold a {kind['kind']}")
        if kind["kind"] != "array":
            return element
        count: int = kind["len"]

        def dump(values: Any) -> bytes:
            data = element.pack_all(values)
            if len(data) != count * element.size:
                raise CodecError(f"expected {count} elements, got {len(data) // element.size}")
            return data

        size = count * element.size
        return Inline(f"{size}s", size, element.align, lambda data: element.unpack_all(data, 0, count), dump)

    def _struct(self, name: str) -> Inline:
        cls, size = self.classes[name], self.types[name]["size"]
        code, end = "<", 0
        members = []
        for attribute, field in self.fields(name):
            member = self._member(field["type"])
            members.append((attribute, member))
            code += f"{field['offset'] - end}x{member.code}"
            end = field["offset"] + member.size
        layout = struct.Struct(f"{code}{size - end}x")

        def load(data: bytes) -> Any:
            value = cls.__new__(cls)
            for (attribute, member), raw in zip(members, layout.unpack(data), strict=True):
                setattr(value, attribute, raw if member.load is None else member.load(raw))
            return value

        def dump(value: Any) -> bytes:
            if not isinstance(value, cls):
                raise wrong_type(cls.__name__, value)
            return layout.pack(*[m.dump(getattr(value, a)) if m.dump else getattr(value, a) for a, m in members])

        return Inline(f"{size}s", size, self.types[name]["align"], load, dump)

    def sort_key(self, kind: Json) -> Callable[[Any], Any] | None:
        """Return the order of a vector whose elements have a key."""
        if kind["kind"] not in ("table", "struct"):
            return None
        for attribute, field in self.fields(kind["name"]):
            if field.get("key"):
                return _ordering(attrgetter(attribute), field["type"]["kind"])
        return None


def _ordering(get: Callable[[Any], Any], kind: str) -> Callable[[Any], Any]:
    if kind == "string":
        return lambda value: str.encode(get(value), "utf-8", "surrogateescape")
    return lambda value: _comparable(get(value))


def _comparable(key: Any) -> tuple[Any, ...]:
    """Order structs and arrays element by element, and NaN first."""
    if isinstance(key, int | float):
        return (key,) if key == key else ()
    if dataclasses.is_dataclass(key):
        return tuple(_comparable(getattr(key, field.name)) for field in dataclasses.fields(key))
    return () if key is None else tuple(map(_comparable, key))


def _scalar(code: str, load: Callable[[Any], Any] | None = None) -> Inline:
    size = struct.calcsize("<" + code)
    return Inline(code, size, size, load)
