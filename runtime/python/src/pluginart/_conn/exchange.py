"""What the two ends of a call share: joining messages, and credit."""

import asyncio
import math
import threading
import time
from abc import ABC, abstractmethod
from collections import deque

from .._errors import Code, RpcError, copy_of, too_large
from .._wait import Signal
from .._wire import protocol
from .link import Link

_SENDS_PER_TURN = 32


class Exchange(ABC):
    """One end of a call. Each counter has one writer, the reading thread or the user, so none is locked."""

    parent: "Exchange | None"  # The call that this one ends with.
    cause: "Exchange | None" = None  # The peer's parent of this call, which it may outlive.
    blocked_thread: int | None = None  # The thread that a blocking client holds until this call ends.

    def __init__(self, connection: Link, ident: int, reads_stream: bool) -> None:
        self.connection = connection
        self.id = ident
        self.reads_stream = reads_stream
        self.signal = Signal()
        self.inbox: deque[bytes] = deque()
        self.children: set[Exchange] = set()
        self.error: RpcError | None = None
        self.over = False
        self.deadline = math.inf
        self.inbox_complete = False
        self.parts: list[bytes] = []
        self._size = 0
        self._granted = connection.peer.window
        self._spent = 0
        self._sends = 0
        self._received = 0
        self._taken = 0
        self._returned = 0

    @abstractmethod
    def stop(self, error: RpcError) -> None:
        """End the call early, and tell the other side."""

    @abstractmethod
    def on_message(self, message: bytes) -> None:
        """Take a whole message from the reading thread."""

    def interruption(self) -> RpcError | None:
        """Return what has cut the call short, even if the thread that will act on that has yet to."""
        if self.error is not None:
            return copy_of(self.error)
        if self.deadline <= time.monotonic():
            return expired()
        ancestor = self.parent
        while ancestor is not None and not ancestor.over:
            ancestor = ancestor.parent
        return None if ancestor is None else _orphaned()

    def disown(self, error: RpcError) -> None:
        """End the call in a forked child, where nothing may be locked or sent."""
        self.error, self.over, self.inbox_complete = error, True, True
        self.inbox.clear()

    def adopt(self, child: "Exchange") -> None:
        """Make the child end when this call does."""
        self.children.add(child)
        if self.over:
            self.stop_children()

    def stop_children(self) -> None:
        timed_out = self.error is not None and self.error.code == Code.DEADLINE_EXCEEDED
        for child in self.children.copy():
            child.stop(expired() if timed_out else _orphaned())

    def on_data(self, flags: int, payload: bytes) -> None:
        if self.reads_stream and not self.parts and self._received - self._returned >= protocol.WINDOW:
            self.stop(RpcError(Code.RESOURCE_EXHAUSTED, "a message was sent without credit"))
            return
        self._size += len(payload)
        if self._size > self.connection.max_message:
            self.parts.clear()
            self.stop(too_large(self._size, self.connection.max_message))
        elif flags & protocol.MORE:
            if payload or not self.parts:
                self.parts.append(payload)
        else:
            if self.parts:
                payload = b"".join([*self.parts, payload])
                self.parts.clear()
            self._received += self._size + protocol.MESSAGE_COST
            self._size = 0
            self.on_message(payload)

    def on_credit(self, amount: int) -> None:
        self._granted += amount
        self.signal.notify()

    async def receive(self, blocking: bool) -> bytes | None:
        """Return the next message of the stream, or None at its end."""
        if not self.inbox:
            await self.signal.until(lambda: self.inbox or self.inbox_complete or self.over, blocking)
        try:
            message = self.inbox.popleft()
        except IndexError:
            if error := self.interruption():
                raise error from None
            if not self.inbox_complete:
                raise RpcError(Code.CANCELED, "the call ended before its stream did") from None
            return None
        self._taken += len(message) + protocol.MESSAGE_COST
        owed = self._taken - self._returned
        if owed >= protocol.WINDOW // 4 and not self.over:
            self._returned = self._taken
            self.connection.writer.send(protocol.frame(protocol.CREDIT, self.id, owed.to_bytes(4, "little")))
        return message

    async def send(self, message: bytes, blocking: bool) -> bool:
        """Send a message of the stream once there is credit. Return False if the call is over."""
        if len(message) > self.connection.max_message:
            raise too_large(len(message), self.connection.max_message)
        if self._granted <= self._spent:
            await self.signal.until(lambda: self._granted > self._spent or self.over, blocking)
        if self.over:
            return False
        self._spent += len(message) + protocol.MESSAGE_COST
        self.connection.writer.send_call(self.id, b"", message, b"")
        self._sends += 1
        if not blocking and self._sends % _SENDS_PER_TURN == 0:
            await asyncio.sleep(0)  # A producer that never waits would starve the loop.
        return True


class Served(Exchange):
    """The callee's end of a call, as its handler and the calls that the handler makes see it."""

    concerns: list[str]
    returned: bool
    forked = False  # This process is a child that the handler forked.
    header: protocol.CallHeader

    @abstractmethod
    def cancellation(self) -> threading.Event:
        """Return an event that is set once the call is over."""


def expired() -> RpcError:
    return RpcError(Code.DEADLINE_EXCEEDED, "the deadline passed")


def _orphaned() -> RpcError:
    return RpcError(Code.CANCELED, "the parent call has ended")
