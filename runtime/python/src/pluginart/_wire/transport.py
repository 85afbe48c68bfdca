"""Byte streams, and reading frames from one."""

import contextlib
import os
import socket
from collections.abc import Callable
from typing import Protocol

from .._errors import ProtocolError
from . import protocol

_READ_SIZE = 96 << 10  # More than a frame, and small enough that malloc does not map it.
_DONT_WAIT: int = getattr(socket, "MSG_DONTWAIT", 0)


class Transport(Protocol):
    def read(self) -> bytes:
        """Wait for bytes; none means end of file."""

    def try_write(self, data: bytes) -> int:
        """Write what fits without waiting, and return how much that was."""

    def write(self, data: bytes) -> None:
        """Write everything."""

    def interrupt(self) -> None:
        """Make waiting reads and writes return, where the system allows."""

    def close_reader(self) -> None:
        """Say that no thread will read again."""

    def close_writer(self) -> None:
        """Say that no thread will write again."""

    def descriptors(self) -> list[int]:
        """Return those that are still open."""


class SocketTransport:
    def __init__(self, sock: socket.socket) -> None:
        sock.setblocking(True)
        self._socket = sock
        self._users = ["reader", "writer"]

    def read(self) -> bytes:
        return self._socket.recv(_READ_SIZE)

    def try_write(self, data: bytes) -> int:
        if not _DONT_WAIT:
            return 0
        try:
            return self._socket.send(data, _DONT_WAIT)
        except OSError:  # The write that follows waits, or reports the failure.
            return 0

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def interrupt(self) -> None:
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def close_reader(self) -> None:
        self._leave("reader")

    def close_writer(self) -> None:
        self._leave("writer")

    def descriptors(self) -> list[int]:
        return [self._socket.fileno()] if self._socket.fileno() >= 0 else []

    def _leave(self, user: str) -> None:
        self._users.remove(user)
        if not self._users:
            self._socket.close()


class PipeTransport:
    """Two descriptors, which it owns."""

    def __init__(self, reader: int, writer: int) -> None:
        self._reader, self._writer = reader, writer
        self._open = [reader, writer]

    def read(self) -> bytes:
        return os.read(self._reader, _READ_SIZE)

    def try_write(self, data: bytes) -> int:
        return 0  # Making the pipe non-blocking would change it for all who share it.

    def write(self, data: bytes) -> None:
        view = memoryview(data)
        while view:
            view = view[os.write(self._writer, view) :]

    def interrupt(self) -> None:
        pass

    def close_reader(self) -> None:
        self._open.remove(self._reader)
        os.close(self._reader)

    def close_writer(self) -> None:
        self._open.remove(self._writer)
        os.close(self._writer)

    def descriptors(self) -> list[int]:
        return self._open


class FrameReader:
    """Cuts a transport's bytes into frames. One thread uses it at a time."""

    def __init__(self, transport: Transport) -> None:
        self._read = transport.read
        self._buffer = b""
        self._at = 0

    def _fill(self, size: int) -> None:
        self._buffer, self._at = self._buffer[self._at :], 0
        while len(self._buffer) < size:
            data = self._read()
            if not data:
                where = " in the middle of a frame" if self._buffer else ""
                raise EOFError(f"the other side closed the connection{where}")
            self._buffer += data

    def next(self) -> tuple[int, int, int, bytes]:
        """Return the next frame's kind, flags, id and payload."""
        if len(self._buffer) - self._at < 16:
            self._fill(16)
        size, kind, flags, ident = protocol.HEADER.unpack_from(self._buffer, self._at)
        if size > protocol.MAX_PAYLOAD:
            raise ProtocolError(f"a frame of {size} bytes is past the limit of {protocol.MAX_PAYLOAD}")
        if ident >> 53:
            raise ProtocolError(f"the frame id {ident} is not below 2^53")
        if len(self._buffer) - self._at < 16 + size:
            self._fill(16 + size)
        start = self._at + 16
        self._at = start + size
        return kind, flags, ident, self._buffer[start : self._at]

    def hello(self, stray: Callable[[bytes], None] | None) -> protocol.Hello:
        """Read the peer's greeting. Bytes before it go to `stray`; without one they are an error."""
        self._magic(stray)
        payload = bytearray()
        while True:
            kind, flags, _, part = self.next()
            if kind == protocol.ABORT:
                raise EOFError(f"the other side gave up: {protocol.to_text(part)}")
            if kind != protocol.HELLO:
                if flags & protocol.SKIPPABLE:
                    continue
                raise ProtocolError(f"the first frame has kind {kind}, not HELLO")
            payload += part
            if len(payload) > protocol.MAX_JOINED:
                raise ProtocolError(f"HELLO is past the limit of {protocol.MAX_JOINED} bytes")
            if not flags & protocol.MORE:
                return protocol.Hello.decode(bytes(payload))

    def _magic(self, stray: Callable[[bytes], None] | None) -> None:
        size = len(protocol.MAGIC)
        self._fill(size + 1)
        while not self._buffer.startswith(protocol.MAGIC):
            if stray is None:
                raise ProtocolError("the other side does not speak the pluginart protocol")
            found = self._buffer.find(protocol.MAGIC[:1], 1)
            self._at = found if found > 0 else len(self._buffer)
            stray(self._buffer[: self._at])
            self._fill(size + 1)
        if (version := self._buffer[size]) != protocol.VERSION:
            raise ProtocolError(f"the other side speaks protocol version {version}, not {protocol.VERSION}")
        self._at = size + 1
