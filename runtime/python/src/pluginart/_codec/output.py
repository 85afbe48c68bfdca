"""A message being written, front to back: each table comes before what it refers to."""

import struct
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from .._errors import CodecError
from .model import MAX_SIZE
from .values import as_utf8

SHORT = 256
FEW = 8

# Offsets are packed as signed numbers, so that one past MAX_SIZE stops the writing.
put = struct.Struct("<i").pack_into
_count = struct.Struct("<i").pack


def _string_packer(length: int) -> Callable[[int, bytes], bytes]:
    """Return the function that gives a string its length, its zero and its padding."""
    return struct.Struct(f"<i{length + 4 & ~3}s").pack


def pack_string(data: bytes) -> bytes:
    return _string_packer(len(data))(len(data), data)


def pack_strings(values: Sequence[Any]) -> bytes:
    """Return a vector of strings, and then the strings."""
    parts, offsets, reach = [], [], 4 * len(values)
    for value in values:
        data = as_utf8(value)
        part = STRING_PACKERS[len(data)](len(data), data) if len(data) < SHORT else pack_string(data)
        parts.append(part)
        offsets.append(reach)
        reach += len(part) - 4
        if reach > MAX_SIZE:
            raise too_large()
    return struct.pack(f"<{len(offsets) + 1}i", len(offsets), *offsets) + b"".join(parts)


def too_large() -> CodecError:
    return CodecError(f"the message needs more than {MAX_SIZE} bytes")


# By length, for the strings and the vectors that compiled code writes without a call.
STRING_PACKERS = [pack for length in range(0, SHORT, 4) for pack in [_string_packer(length)] * 4]
VECTOR_PACKERS = [struct.Struct(f"<{count + 1}i").pack for count in range(FEW)]


class Output:
    """Between values, the length of `out` is a multiple of 4.

    Tables wait in `pending`, so the depth of a value is not bound by Python's recursion limit.
    """

    __slots__ = ("depth", "out", "pending", "shapes")

    def __init__(self, start: bytes) -> None:
        self.out = bytearray(start)
        # A writer, its values, where their offsets go, their depth, and the field that holds them.
        self.pending: list[tuple[Callable[[Output, Any, Any, str], None], Any, Any, int, str]] = []
        self.shapes: dict[object, dict[int, Any]] = {}
        self.depth = 0

    def check_size(self, more: int = 0) -> None:
        if len(self.out) + more > MAX_SIZE:
            raise too_large() from None

    def append(self, at: int, head: bytes, data: bytes | memoryview, align: int) -> None:
        """Add a head and its aligned data, and point the offset at `at` to the head."""
        out = self.out
        if pad := -(len(out) + len(head)) % align:
            out += bytes(pad)
        self.check_size(len(data))
        put(out, at, len(out) - at)
        out += head
        out += data
        if pad := -len(data) & 3:
            out += bytes(pad)

    def vector(self, at: int, count: int, data: bytes | memoryview, align: int) -> None:
        self.append(at, _count(count), data, align)

    def offsets(self, at: int, count: int) -> range:
        """Add a vector of offsets, and return where they go."""
        self.vector(at, count, bytes(4 * count), 4)
        return range(len(self.out) - 4 * count, len(self.out), 4)


# Writes a value, and makes the offset at the given position refer to it. The string names the field.
Write: TypeAlias = Callable[[Output, Any, int, str], None]
