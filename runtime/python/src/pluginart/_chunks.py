"""Files through a call, as a stream of messages that each hold some bytes."""

import io
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, TypeVar

T = TypeVar("T")

_CHUNK = 64 << 10


class _Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


def chunks(file: _Readable, wrap: Callable[[bytes], T]) -> Iterator[T]:
    """Give a binary file as messages of at most 64 KiB, for requests or replies. A failed read fails the call."""
    read = getattr(file, "read1", file.read)  # What a pipe has so far goes out at once.
    while (data := read(_CHUNK)) != b"":
        if not isinstance(data, bytes):
            raise TypeError(f"the file gave {type(data).__name__}, not bytes: open it as binary and blocking")
        yield wrap(data)


def chunk_reader(messages: Iterable[T], data_of: Callable[[T], bytes]) -> io.BufferedReader:
    """Return a stream of messages as a binary file. The stream's error is that of `read`, and closing ends it."""
    return io.BufferedReader(_Reader(iter(messages), data_of), _CHUNK)


class _Reader(io.RawIOBase):
    def __init__(self, messages: Iterator[T], data_of: Callable[[T], bytes]) -> None:
        self._messages: Iterator[Any] = messages
        self._data_of: Callable[[Any], bytes] = data_of
        self._rest = memoryview(b"")
        self._failure: BaseException | None = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._failure:  # A generator that has raised would now look complete.
            raise self._failure
        try:
            while not self._rest:
                self._rest = memoryview(self._data_of(next(self._messages)))
        except StopIteration:
            return 0
        except BaseException as error:
            self._failure = error
            raise
        part, self._rest = self._rest[: len(buffer)], self._rest[len(buffer) :]
        buffer[: len(part)] = part
        return len(part)

    def close(self) -> None:
        if close := getattr(self._messages, "close", None):
            close()
        super().close()
