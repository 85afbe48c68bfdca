"""Writing frames without making the sender wait."""

import threading
from collections import deque
from collections.abc import Callable, Iterator

from .._threads import spawn
from . import protocol
from .transport import Transport

_BATCH = 256 << 10


class Writer:
    """Writes at once what the transport takes, and leaves the rest to a thread.

    A call with a long message, or one that meets a backlog, gets a lane. Lanes take turns
    frame by frame behind the main queue, so that small calls and pongs overtake them.
    """

    def __init__(self, transport: Transport, failed: Callable[[OSError], None]) -> None:
        self._transport = transport
        self._failed = failed
        self._lock = threading.Lock()
        self._work = threading.Condition(self._lock)
        self._idle = threading.Condition(self._lock)
        self._queue: list[bytes] = []
        self._lanes: dict[int, deque[Iterator[bytes]]] = {}
        self._busy = False
        self._closing = False
        self.backlog = 0
        self.stopped = threading.Event()
        spawn("writer", self._run)

    def send(self, data: bytes) -> None:
        """Send whole frames ahead of every lane."""
        with self._lock:
            self._send(data)

    def send_call(self, ident: int, head: bytes, message: bytes | None, tail: bytes) -> None:
        """Send a call's frames in order. `head` keeps its place among other heads."""
        with self._lock:
            short = message is None or len(message) <= protocol.MAX_PAYLOAD
            if short and self.backlog < _BATCH and ident not in self._lanes:
                if message is not None:
                    head += protocol.HEADER.pack(len(message), protocol.DATA, 0, ident) + message
                self._send(head + tail)
            elif not self._closing:
                if head:
                    self._send(head)
                lane = self._lanes.setdefault(ident, deque())
                if message is not None:
                    lane.append(protocol.frames(protocol.DATA, ident, message))
                if tail:
                    lane.append(iter((tail,)))
                self._wake()

    def drop(self, ident: int) -> None:
        """Forget what a call has not sent yet."""
        if ident in self._lanes:
            with self._lock:
                self._lanes.pop(ident, None)

    def lanes(self, parity: int) -> int:
        """Count one side's calls that have frames waiting."""
        if not self._lanes:
            return 0
        with self._lock:
            return sum(ident % 2 == parity for ident in self._lanes)

    def flush(self) -> None:
        """Block until all is written, or the writer is closed."""
        with self._lock:
            self._idle.wait_for(lambda: self._closing or not self._busy)

    def close(self) -> None:
        """Stop after the main queue."""
        with self._lock:
            self._closing = True
            self._lanes.clear()
            self._idle.notify_all()
            self._wake()

    def _send(self, data: bytes) -> None:
        if self._closing:
            return
        if not self._busy:
            written = self._transport.try_write(data)
            if written == len(data):
                return
            data = data[written:]
        self._queue.append(data)
        self.backlog += len(data)
        self._wake()

    def _wake(self) -> None:
        if not self._busy:
            self._busy = True
            self._work.notify()

    def _take(self) -> bytes:
        """Wait for bytes to write; none means that the writer is closed."""
        with self._lock:
            while True:
                batch, size = self._queue, self.backlog
                self._queue, self.backlog = [], 0
                while self._lanes and size < _BATCH:
                    batch.append(self._next_in_turn())
                    size += len(batch[-1])
                if size or self._closing:
                    return b"".join(batch)
                self._busy = False
                self._idle.notify_all()
                self._work.wait()

    def _next_in_turn(self) -> bytes:
        ident = next(iter(self._lanes))
        lane = self._lanes.pop(ident)
        while lane:
            if data := next(lane[0], b""):
                self._lanes[ident] = lane
                return data
            lane.popleft()
        return b""

    def _run(self) -> None:
        try:
            while data := self._take():
                self._transport.write(data)
        except OSError as error:
            self.close()
            self._failed(error)
        finally:
            self._transport.interrupt()
            self._transport.close_writer()
            self.stopped.set()
