"""A message being read, with every offset checked."""

import struct
from collections.abc import Callable, Iterable
from operator import add
from typing import Any, NoReturn, TypeAlias

from .._errors import CodecError

# Parts of a message may be shared, and are copied once for each use. The copies may take
# _BUDGET_FLOOR bytes, and _BUDGET_FACTOR for each byte of the message.
_BUDGET_FLOOR = 4 << 20
_BUDGET_FACTOR = 16
_MIN_TABLE = 8
POINTER_SIZE = 8

u32 = struct.Struct("<I").unpack_from


class Input:
    """Positions are never negative, so Python's own bounds checks cover each read.

    Tables are made empty and filled from `pending`, so the depth of a message is not bound by the recursion limit.
    """

    __slots__ = ("budget", "data", "depth", "free_tables", "last", "pending", "shapes", "words")

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.words = memoryview(data)[: len(data) & ~3].cast("I")
        self.budget = _BUDGET_FLOOR + _BUDGET_FACTOR * len(data)
        self.free_tables = len(data) // _MIN_TABLE  # So many fit without sharing, and cost nothing.
        # A reader, the empty tables for it to fill, their positions and their depth.
        self.pending: list[tuple[Callable[[Input, Any, Any], None], Iterable[Any], Iterable[int], int]] = []
        self.last: list[Callable[[], None]] = []  # What must wait until all tables are filled.
        self.shapes: dict[object, dict[int, Any]] = {}
        self.depth = 0

    def spend(self, size: int) -> None:
        self.budget -= size
        if self.budget < 0:
            self.overspent()

    def overspent(self) -> NoReturn:
        raise CodecError(
            f"a message of {len(self.data)} bytes refers to its parts so often that it unpacks to more"
            f" than its budget of {_BUDGET_FLOOR + _BUDGET_FACTOR * len(self.data)} bytes"
        )

    def refuse_string(self, end: int) -> NoReturn:
        if self.data[end]:
            raise CodecError(f"malformed message: the string that ends at byte {end} does not end in a zero")
        self.overspent()

    def follow(self, at: int) -> int:
        offset: int = u32(self.data, at)[0]
        if not offset:
            raise CodecError(f"malformed message: the offset at byte {at} refers to itself")
        return at + offset

    def vector(self, at: int, size: int) -> tuple[int, int]:
        """Return the position of a vector's first element, and their count."""
        start = self.follow(at) + 4
        (count,) = u32(self.data, start - 4)
        if start + count * size > len(self.data):
            raise CodecError(f"malformed message: the string or vector at byte {start - 4} runs past the end")
        self.spend(count * size)
        return start, count

    def offsets(self, at: int) -> range:
        """Return the positions of the offsets in a vector."""
        start, count = self.vector(at, 4)
        self.spend(count * POINTER_SIZE)
        return range(start, start + 4 * count, 4)

    def follow_all(self, places: range) -> Iterable[int]:
        offsets = struct.unpack_from(f"<{len(places)}I", self.data, places.start)
        if 0 in offsets:
            self.follow(places[offsets.index(0)])
        return map(add, places, offsets)

    def string(self, at: int) -> str:
        start, count = self.vector(at, 1)
        if self.data[start + count]:
            self.refuse_string(start + count)
        return self.data[start : start + count].decode("utf-8", "surrogateescape")


# Reads the value whose offset is at the given position.
Read: TypeAlias = Callable[[Input, int], Any]
