"""What may stand for a bool, a list or a vector of numbers. Python would convert far more, and silently."""

import array
import operator
import struct
import sys
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar

from .._errors import CodecError

T = TypeVar("T")

# What the struct module, and Python's own operators, raise for a value of the wrong type or size.
BAD_VALUE = (struct.error, TypeError, ValueError, OverflowError, AttributeError)

_ORDERS = {"<": "little", ">": "big", "!": "big"}
_FAMILIES = {
    **dict.fromkeys("bhilqn", "int"),
    **dict.fromkeys("cBHILQN", "uint"),
    **dict.fromkeys("efd", "float"),
    "?": "bool",
}


class _Buffer(Protocol):
    def __buffer__(self, flags: int, /) -> memoryview: ...


class _NumpyArray(Protocol):
    """Before Python 3.12, numpy's types do not say that an array is a buffer."""

    @property
    def __array_interface__(self) -> Any: ...


Numbers: TypeAlias = Sequence[T] | _Buffer | _NumpyArray

if TYPE_CHECKING:
    IntArray: TypeAlias = memoryview[int]
    FloatArray: TypeAlias = memoryview[float]
else:
    IntArray = FloatArray = memoryview


def wrong_type(expected: str, value: object) -> CodecError:
    small = isinstance(value, float) or (isinstance(value, int) and value.bit_length() <= 128)
    return CodecError(f"expected {expected}, got {repr(value) if small or value is None else type(value).__name__}")


def named(field: str, error: BaseException) -> CodecError:
    return CodecError(f"{field}: {error}")


def as_bool(value: Any) -> bool:
    """Take True, False, 1, 0 and numpy's bools."""
    if isinstance(value, int) or getattr(value, "shape", None) == ():
        plain = value if isinstance(value, int) else value.item()
        if isinstance(plain, int) and plain in (0, 1):
            return bool(plain)
    raise wrong_type("a bool", value)


def as_list(value: Any) -> Sequence[Any]:
    if type(value) is list or type(value) is tuple:
        return value
    if isinstance(value, str | bytes | bytearray | Mapping) or not isinstance(value, Collection):
        raise wrong_type("a list", value)
    if getattr(value, "ndim", 1) != 1:  # A data frame would give the names of its columns.
        raise CodecError(f"expected one dimension, got {value.ndim}")  # type: ignore[attr-defined]
    return list(value)


def as_utf8(value: Any) -> bytes:
    if not isinstance(value, str):
        raise wrong_type("str", value)
    return str.encode(value, "utf-8", "surrogateescape")


def expectation(code: str) -> str:
    """Say what a format of the struct module takes."""
    if _FAMILIES[code] == "float":
        return "a number that fits in 32 bits" if code == "f" else "a number"
    low, high = _range(code)
    return f"an integer from {low} to {high}"


def _range(code: str) -> tuple[int, int]:
    bits = 8 * struct.calcsize("<" + code)
    low = -(1 << bits - 1) if code.islower() else 0
    return low, low + (1 << bits) - 1


def pack_number(code: str, value: Any) -> bytes:
    try:
        return struct.pack("<" + code, value)
    except BAD_VALUE:
        raise wrong_type(expectation(code), value) from None


def pack_numbers(code: str, values: Any) -> bytes | memoryview:
    """Return the bytes of a vector. A buffer that has them already is not copied."""
    if type(values) is not list and type(values) is not tuple:
        if code == "B" and type(values) is bytes:
            return values
        try:
            view = memoryview(values)
        except (TypeError, ValueError):
            if code == "B" and isinstance(values, str | int):
                raise wrong_type("bytes", values) from None
            values = as_list(values)
        else:
            return _pack_buffer(code, values, view)
    if code == "?":
        return bytes(map(as_bool, values))
    try:
        return struct.pack(f"<{len(values)}{code}", *values)
    except BAD_VALUE:
        return b"".join([pack_number(code, value) for value in values])  # This finds the element at fault.


def _pack_buffer(code: str, owner: Any, view: memoryview) -> bytes | memoryview:
    letter, size, wanted = view.format.lstrip("@=<>!"), struct.calcsize("<" + code), _FAMILIES[code]
    family, order = _FAMILIES.get(letter), _ORDERS.get(view.format[0], sys.byteorder)
    if (masks := sys.modules.get("numpy.ma")) and masks.is_masked(owner):
        raise CodecError("the array has masked elements; fill them first")
    if view.ndim != 1 and (code != "B" or not view.ndim):
        raise CodecError(f"expected one dimension, got {view.ndim}; flatten the array")
    if (family, view.itemsize) == (wanted, size) and (size == 1 or order == "little"):
        return view.cast("B") if view.c_contiguous and view.nbytes else view.tobytes()
    if letter == "O":
        return pack_numbers(code, list(owner))
    if size > 1 and isinstance(owner, bytes | bytearray):
        raise CodecError(f'expected numbers, got bytes; if they are packed already, pass memoryview(b).cast("{code}")')
    numbers = ("int", "uint", "float") if wanted == "float" else ("int", "uint")
    if code in "B?" or family not in numbers:
        got = f"{family}{8 * view.itemsize}" if family and family != "bool" else family or repr(view.format)
        expected = "bytes" if code == "B" else "bools" if code == "?" else f"{wanted}{8 * size}"
        raise CodecError(f"expected {expected}, got an array of {got}; convert it first")
    numpy = sys.modules.get("numpy")
    if numpy is not None:
        return _convert(numpy, code, numpy.asarray(view))
    stored = next(c for c in "bhiqBHIQefd" if (_FAMILIES[c], struct.calcsize("<" + c)) == (family, view.itemsize))
    return pack_numbers(code, struct.unpack(f"{'<' if order == 'little' else '>'}{len(view)}{stored}", view.tobytes()))


def _convert(numpy: Any, code: str, values: Any) -> bytes | memoryview:
    """Change the elements' type in bulk. numpy would wrap those that do not fit."""
    if _FAMILIES[code] != "float" and len(values):
        for extreme in values.min(), values.max():
            pack_number(code, operator.index(extreme))
    try:
        with numpy.errstate(over="raise", under="ignore", invalid="ignore"):
            return pack_numbers(code, values.astype("<" + code))
    except FloatingPointError:
        raise CodecError(f"expected {expectation(code)} in each element") from None


def number_array(code: str, data: bytes | memoryview = b"") -> Any:
    """Return a memoryview of numbers, aligned and writable, that holds a copy of their bytes."""
    numbers = array.array(code)
    numbers.frombytes(data)
    if sys.byteorder == "big":
        numbers.byteswap()
    return memoryview(numbers)
