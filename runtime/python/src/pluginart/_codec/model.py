"""A descriptor joined to its generated classes, and the values that are stored inline."""

import dataclasses
import enum
import json
import struct
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any, TypeAlias

from .._errors import CodecError
from .source import Source
from .values import BAD_VALUE, as_bool, as_list, as_utf8, named, pack_number, pack_numbers, wrong_type

Json: TypeAlias = dict[str, Any]

MAX_DEPTH = 1000
MAX_SIZE = (1 << 31) - 1
# How many layouts of one table are remembered.
MAX_SHAPES = 256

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

    `code` is its format for the struct module, which for a struct or an array is one of bytes. `load` makes the value
    from what that format gives. `dump` does the reverse, and refuses what the format would take wrongly. None stands
    for no change.
    """

    code: str
    size: int
    align: int
    load: Callable[[Any], Any] | None = None
    dump: Callable[[Any], Any] | None = None

    @property
    def scalar(self) -> bool:
        return len(self.code) == 1

    def pack(self, value: Any) -> bytes:
        raw = value if self.dump is None else self.dump(value)
        return pack_number(self.code, raw) if self.scalar else bytes(raw)

    def unpack(self, data: bytes, at: int = 0) -> Any:
        """Return what the format gives, before `load`."""
        return struct.unpack_from("<" + self.code, data, at)[0]

    def pack_all(self, values: Any) -> bytes | memoryview:
        if self.load is None:
            return pack_numbers(self.code, values)
        raw = map(self.dump or self.pack, as_list(values))
        return pack_numbers(self.code, list(raw)) if self.scalar else b"".join(raw)

    def unpack_all(self, data: bytes, at: int, count: int) -> Any:
        end = at + count * self.size
        if self.code == "B" and self.load is None:
            return data[at:end]
        if self.load is not None and not self.scalar:
            return [self.load(data[start : start + self.size]) for start in range(at, end, self.size)]
        raw = struct.unpack_from(f"<{count}{self.code}", data, at)
        return list(raw if self.load is None else map(self.load, raw))

    def default(self, field: Json) -> Any:
        """Return what the format would give for an absent field of a table, or None if it stays absent."""
        if field.get("optional") or not self.scalar:
            return None
        text = field.get("default", "0")
        if self.code in "fd":
            return float(text)
        return self.unpack((int(text) % (1 << 8 * self.size)).to_bytes(self.size, "little"))


def check_each(value: object, members: Iterable[tuple[str, Inline]]) -> None:
    """Raise the error of the first attribute that does not fit. Packing them all at once does not say which."""
    for attribute, member in members:
        try:
            member.pack(getattr(value, attribute))
        except BAD_VALUE as error:
            raise named(f"{type(value).__name__}.{attribute}", error) from None


@dataclass(frozen=True, slots=True)
class Member:
    """A case of a union. One whose type an earlier case has too is `wrapped` in a class of its own."""

    name: str
    tag: int
    type: Json
    wrapped: bool


class Model:
    def __init__(self, descriptor: str, classes: Mapping[str, type]) -> None:
        self._descriptor = descriptor
        self._inlines: dict[str, Inline] = {}
        self._fields: dict[str, list[tuple[str, Json]]] = {}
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
        if name not in self._fields:
            live = [field for field in self.types[name]["fields"] if not field.get("deprecated")]
            attributes = [field.name for field in dataclasses.fields(self.classes[name])]
            self._fields[name] = list(zip(attributes, live, strict=True))
        return self._fields[name]

    def entry(self, name: str) -> list[tuple[str, Json]]:
        """Return the key of a map's entry, and then its value."""
        return sorted(self.fields(name), key=lambda pair: not pair[1].get("key"))

    def members(self, union: str) -> dict[type, Member]:
        """Return the cases of a union by the class of their values."""
        members = {}
        for case in self.types[union]["members"]:
            wrapper = self.classes.get(f"{union}:{case['name']}")
            cls = wrapper or (self.classes[case["type"]["name"]] if "name" in case["type"] else str)
            members[cls] = Member(case["name"], int(case["value"]), case["type"], bool(wrapper))
        return members

    def tag(self, union: str) -> Inline:
        return _scalar(_FORMATS[self.types[union]["base"]])

    def inline(self, kind: Json) -> Inline | None:
        """Return how a type is stored, or None if it is stored behind an offset."""
        if kind["kind"] in _FORMATS:
            return _scalar(_FORMATS[kind["kind"]], dump=as_bool if kind["kind"] == "bool" else None)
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

        def dump(value: Any) -> Any:
            if type(value) is not cls and isinstance(value, enum.Enum | bool):
                raise wrong_type(cls.__name__, value)
            return value

        # Python's flags cannot be negative, so the sign bit is one more flag.
        return _scalar(code.upper() if issubclass(cls, Flags) else code, load, dump)

    def _member(self, kind: Json) -> Inline:
        element = self.inline(kind.get("elem", kind))
        if element is None:
            raise CodecError(f"a struct cannot hold a {kind['kind']}")
        if kind["kind"] != "array":
            return element
        count: int = kind["len"]

        def dump(values: Any) -> bytes:
            data = bytes(element.pack_all(values))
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

        source = Source(
            cls=cls, new=object.__new__, pack=layout.pack, unpack=layout.unpack, BAD_VALUE=BAD_VALUE, wrong=wrong_type
        )
        source.add(0, "def load(data):")
        source.add(1, "v = new(cls)", "".join(f"v.{attribute}, " for attribute, _ in members) + "= unpack(data)")
        source.add(1, *[f"v.{a} = {source.bind(member.load)}(v.{a})" for a, member in members if member.load])
        source.add(1, "return v")
        raw = [f"{source.bind(member.dump)}(v.{a})" if member.dump else f"v.{a}" for a, member in members]
        source.add(0, "def dump(v):")
        source.add(1, "if not isinstance(v, cls):", "    raise wrong(cls.__name__, v)")
        source.add(1, "try:", f"    return pack({', '.join(raw)})", "except BAD_VALUE:")
        source.add(2, f"{source.bind(check_each)}(v, {source.bind(members)})", "raise")
        functions = source.compile(name)
        return Inline(f"{size}s", size, self.types[name]["align"], functions["load"], functions["dump"])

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
        return lambda value: as_utf8(get(value))
    return lambda value: _comparable(get(value))


def _comparable(key: Any) -> tuple[Any, ...]:
    """Order structs and arrays element by element, and NaN first."""
    if isinstance(key, str):
        raise wrong_type("a number", key)
    if hasattr(key, "__float__") and not getattr(key, "ndim", 0):
        return (key,) if key == key else ()
    if dataclasses.is_dataclass(key):
        return tuple(_comparable(getattr(key, field.name)) for field in dataclasses.fields(key))
    return () if key is None else tuple(map(_comparable, key))


def _scalar(code: str, load: Callable[[Any], Any] | None = None, dump: Callable[[Any], Any] | None = None) -> Inline:
    size = struct.calcsize("<" + code)
    return Inline(code, size, size, load, dump)
