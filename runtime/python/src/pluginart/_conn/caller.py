"""The calls that this side of a connection makes."""

import contextvars
import json
import math
import threading
import time

from .._contract import Contract
from .._errors import Code, ProtocolError, RpcError, copy_of, too_large
from .._wire import protocol
from . import scope
from .exchange import Exchange, expired
from .link import Link
from .tokens import Tokens

_MAX_TIMEOUT_SECONDS = 1e9


class Outgoing(Exchange):
    """The caller's end of a call. `context` is where its callbacks run."""

    def __init__(self, caller: "Caller", flags: int, context: contextvars.Context, blocking: bool) -> None:
        super().__init__(caller.connection, 0, bool(flags & protocol.SERVER_STREAMS))
        self._caller = caller
        self.context = context
        self.scope = context.get(scope.current) or scope.Scope()
        self.parent = self.scope.live_call()
        self.flags = flags | protocol.NESTED if self.parent else flags
        self.blocked_thread = threading.get_ident() if blocking else None
        self.weight = 0
        self.admitted = False
        self._result = bytearray()

    async def start(
        self, header: protocol.CallHeader, contract: Contract | None, request: bytes | None, deadline: float
    ) -> None:
        """Wait for room among the peer's calls, and send the CALL."""
        connection = self.connection
        self.weight = len(request or b"")
        if self.weight > connection.max_message:
            self.stop(too_large(self.weight, connection.max_message))
        self.deadline = min(deadline, self.scope.ends())
        if self.deadline <= time.monotonic():
            self.stop(expired())
        elif self.deadline < math.inf:
            connection.timers.set(self, self.deadline, lambda: self.stop(expired()))
        if self.parent:
            self.parent.adopt(self)
            if self.parent.connection is connection:
                header.parent = self.parent.id
        if not self._caller.admit(self):
            await self.signal.until(lambda: self.admitted or self.over, self.blocked_thread is not None)
        if self.deadline < math.inf:
            left = min(self.deadline - time.monotonic(), _MAX_TIMEOUT_SECONDS)
            header.timeout = max(1, math.ceil(left * 1e6))
        header.metadata = self.scope.metadata
        self._caller.send(self, header, contract, request)
        if not self.id and self.error is not None:
            error = copy_of(self.error)
            error.not_started = True
            raise error

    async def reply(self, blocking: bool) -> bytes:
        """Wait for the call's single reply."""
        await self.signal.until(lambda: self.inbox_complete, blocking)
        if self.error is not None:
            raise copy_of(self.error)
        if not self.inbox:
            raise RpcError(Code.INTERNAL, "the call succeeded without a reply")
        return self.inbox.pop()

    def end_requests(self) -> None:
        """Say that the requests are complete, unless their source may have stopped because the call was cut short."""
        if error := self.interruption():
            self.stop(error)
        elif not self.over:
            self.connection.writer.send_call(self.id, b"", None, protocol.frame(protocol.END, self.id))

    def on_message(self, message: bytes) -> None:
        if self.reads_stream:
            self.inbox.append(message)
            self.signal.notify()
        elif self.inbox:
            self.stop(RpcError(Code.INTERNAL, "the other side sent a second reply"))
        else:
            self.inbox.append(message)

    def on_result(self, flags: int, payload: bytes) -> None:
        self._result += payload
        if len(self._result) > protocol.MAX_JOINED:
            raise ProtocolError(f"a RESULT is past the limit of {protocol.MAX_JOINED} bytes")
        if flags & protocol.MORE:
            return
        error, concerns = protocol.decode_result(bytes(self._result)) if self._result else (None, [])
        if error is None and self.parts:
            error = RpcError(Code.INTERNAL, "the call succeeded in the middle of a reply")
        if self.scope.concerns is not None:
            self.scope.concerns.extend(concerns)
        self.end(error, cancel=False)

    def stop(self, error: RpcError) -> None:
        self.end(error, cancel=True)

    def abandon(self) -> None:
        if not self.over:
            self.stop(RpcError(Code.CANCELED, "the caller gave up"))

    def end(self, error: RpcError | None, *, cancel: bool) -> None:
        if not self._caller.retire(self, error, cancel):
            return
        if self.deadline < math.inf:
            self.connection.timers.cancel(self)
        if self.parent:
            self.parent.children.discard(self)
        if cancel:
            self.inbox.clear()
        self.inbox_complete = True
        self.signal.notify()
        if self.children:
            self.stop_children()


class Caller:
    """Numbers calls, and keeps them within the peer's limits."""

    def __init__(self, connection: Link, first_id: int) -> None:
        self.connection = connection
        self._lock = threading.Lock()
        self._waiting: dict[Outgoing, None] = {}
        self._contracts: dict[str, int] = {}
        self._count = 0
        self._weight = 0
        self.next_id = first_id
        self.calls: dict[int, Outgoing] = {}
        self.tokens = Tokens()

    def admit(self, call: Outgoing) -> bool:
        """Give the call a place and return True, or queue it."""
        with self._lock:
            if call.over or self.connection.error is not None:
                return True
            if call.flags & protocol.NESTED or (not self._waiting and self._fits(call)):
                self._place(call)
                return True
            self._waiting[call] = None
            return False

    def _fits(self, call: Outgoing) -> bool:
        light = not self._weight or self._weight + call.weight <= protocol.MAX_REQUEST_BYTES
        return light and self._count < self.connection.peer.max_calls

    def _place(self, call: Outgoing) -> None:
        call.admitted = True
        self._count += 1
        self._weight += call.weight

    def send(
        self, call: Outgoing, header: protocol.CallHeader, contract: Contract | None, request: bytes | None
    ) -> None:
        with self._lock:
            failure = self.connection.error
            if failure is None and not call.over:
                if contract is not None:
                    header.contract = self._contracts.get(contract.hash) or self._announce(contract)
                head = protocol.frame(protocol.CALL, self.next_id, header.encode(), call.flags)
                call.id = self.next_id
                self.next_id += 2
                self.calls[call.id] = call
                self.connection.writer.send_call(call.id, head, request, b"")
        if failure is not None:
            call.stop(failure)

    def _announce(self, contract: Contract) -> int:
        ident = self._contracts[contract.hash] = len(self._contracts) + 1
        payload = json.dumps({"hash": contract.hash, "descriptor": contract.descriptor}).encode()
        self.connection.writer.send(b"".join(protocol.frames(protocol.CONTRACT, ident, payload)))
        return ident

    def retire(self, call: Outgoing, error: RpcError | None, cancel: bool) -> bool:
        """Mark the call as over, unless it is already, and pass its place on."""
        with self._lock:
            if call.over:
                return False
            call.error = error
            call.over = True
            self._waiting.pop(call, None)
            if self.calls.pop(call.id, None):
                self.connection.writer.drop(call.id)
                if cancel:
                    self.connection.writer.send(protocol.frame(protocol.CANCEL, call.id))
            if call.admitted:
                self._count -= 1
                self._weight -= call.weight
            while self._waiting and self._fits(first := next(iter(self._waiting))):
                del self._waiting[first]
                self._place(first)
                first.signal.notify()
            return True

    def fail_all(self, error: RpcError) -> None:
        with self._lock:
            calls = [*self._waiting, *self.calls.values()]
        for call in calls:
            call.end(error, cancel=False)
