"""The calls that this side of a connection serves."""

import asyncio
import contextvars
import math
import threading
import time
from collections.abc import Callable

from .. import _fork
from .._errors import Code, Crash, ProtocolError, RpcError, handler_error
from .._intercept import Around
from .._wait import Signal, call_soon
from .._wire import protocol
from . import scope
from .caller import Caller, Outgoing
from .exchange import Served, expired
from .link import Link


class Incoming(Served):
    """The callee's end of a call. It is `over` for the peer, perhaps before it has `returned`."""

    def __init__(self, callee: "Callee", ident: int, flags: int, header: protocol.CallHeader) -> None:
        super().__init__(callee.connection, ident, bool(flags & protocol.CLIENT_STREAMS))
        self._callee = callee
        self.flags = flags
        self.header = header
        self.cause: Outgoing | None = None
        self.parent: Outgoing | None = None
        self.concerns: list[str] = []
        self.deadline = time.monotonic() + header.timeout / 1e6 if header.timeout else math.inf
        self.task: asyncio.Task[None] | None = None
        self.cleanups: list[Callable[[], None]] = []
        self.around: Around | None = None
        self.held = 0
        self.dispatched = False
        self.returned = False
        self.unanswered = False
        self._canceled: threading.Event | None = None

    def new_context(self) -> contextvars.Context:
        """Return the handler's context: that of the call which caused this one, if any did."""
        context = self.cause.context.copy() if self.cause else contextvars.Context()
        metadata = self.header.metadata
        if self.cause and self.cause.scope.metadata:
            metadata = {**self.cause.scope.metadata, **metadata}
        context.run(scope.current.set, scope.Scope(self, math.inf, metadata, self.concerns, self.deadline))
        return context

    def disown(self, error: RpcError) -> None:
        super().disown(error)
        self.returned = True
        self.forked = scope.current.get().call is self

    def cancellation(self) -> threading.Event:
        with self._callee.lock:
            if self._canceled is None:
                self._canceled = threading.Event()
            if self.over:
                self._canceled.set()
            return self._canceled

    def on_data(self, flags: int, payload: bytes) -> None:
        if self.inbox_complete:
            self.stop(RpcError(Code.INTERNAL, "the caller sent a request after its last"))
        elif self.reads_stream or self._callee.hold(self, len(payload)):  # Credit bounds a stream.
            super().on_data(flags, payload)
        else:
            self.stop(RpcError(Code.RESOURCE_EXHAUSTED, "too many request bytes are held for the caller"))

    def on_message(self, message: bytes) -> None:
        self.inbox.append(message)
        if self.reads_stream:
            self.signal.notify()
        else:
            self.inbox_complete = True
            self._callee.dispatch(self)

    def on_end(self) -> None:
        if self.parts or not (self.reads_stream or self.inbox_complete):
            self.stop(RpcError(Code.INTERNAL, "the caller ended its requests in the middle of one"))
        else:
            self.inbox_complete = True
            self.signal.notify()

    def stop(self, error: RpcError, *, answer: bool = True) -> None:
        if not self._callee.retire(self, error, unanswered=not answer):
            return
        if self.reads_stream:
            self.inbox.clear()
        self.connection.writer.drop(self.id)
        if answer:
            error.not_started = not self.dispatched
            self._answer(None, error)
        self._wake()
        if self.task is not None:
            call_soon(self.task.get_loop(), self.task.cancel)
        if not self.dispatched:
            self._release()

    def finish(self, reply: bytes | None, error: RpcError | None) -> None:
        """Send the outcome, unless the call is over, and give back what the call held."""
        if self.forked:
            raised = error and (error.__cause__ or error)
            if not isinstance(raised, GeneratorExit):  # That is the garbage collector, closing the parent's task.
                _fork.end_child(raised)
            return
        if error is None and self.flags & protocol.STREAMS:
            error = self.interruption()
        if self.around and (raised := self.around.leave(self.interruption() if self.over else error)):
            reply, error = None, handler_error(raised)
        if isinstance(error, Crash):
            if log := self.connection.crash_log:
                log.error("the handler of %s raised", self.header.method, exc_info=error.__cause__)
            else:
                error = error.with_stack()
        if self._callee.retire(self, None):
            self._answer(reply, error)
            self._wake()
        self._release()

    def _release(self) -> None:
        self._callee.release(self)
        if self.unanswered and not self.connection.is_host and "settle" in self.connection.peer.features:
            self._answer(None, RpcError(Code.CANCELED, "the call is over"))

    def _answer(self, reply: bytes | None, error: RpcError | None) -> None:
        if error is None and not self.concerns:
            result = protocol.HEADER.pack(0, protocol.RESULT, 0, self.id)
        else:
            payload = protocol.encode_result(error, self.concerns, "details" in self.connection.peer.features)
            result = b"".join(protocol.frames(protocol.RESULT, self.id, payload))
        self.connection.writer.send_call(self.id, b"", reply, result)

    def _wake(self) -> None:
        if self.deadline < math.inf:
            self.connection.timers.cancel(self)
        if self.parent:
            self.parent.children.discard(self)
        if self._canceled:
            self._canceled.set()
        self.signal.notify()
        if self.children:
            self.stop_children()
        self._callee.answered(self)


class Callee:
    """Opens the peer's calls, within this side's limits."""

    def __init__(self, connection: Link, parity: int, caller: Caller, dispatch: Callable[[Incoming], None]) -> None:
        self.connection = connection
        self._caller = caller
        self._dispatch = dispatch
        self._parity = parity
        self._running = 0
        self._held = 0
        self._idle = Signal()
        self.lock = threading.Lock()
        self.last_id = 0
        self.calls: dict[int, Incoming] = {}
        self.draining = False

    def on_call(self, ident: int, flags: int, payload: bytes) -> None:
        if ident <= self.last_id or ident % 2 != self._parity:
            raise ProtocolError(f"the call id {ident} is out of order")
        self.last_id = ident
        connection = self.connection
        call = Incoming(self, ident, flags, protocol.CallHeader.decode(payload))
        call.cause = self._caller.calls.get(call.header.parent)
        if not (flags & protocol.OUTLIVES and "outlive" in connection.peer.features):
            call.parent = call.cause
        with self.lock:
            refusal = self._refusal(call)
            if refusal is None:
                self._running += 1
                self.calls[ident] = call
        if refusal is not None:
            refusal.not_started = True
            connection.respond(protocol.frame(protocol.RESULT, ident, protocol.encode_result(refusal, ())))
            return
        if call.deadline < math.inf:
            connection.timers.set(call, call.deadline, lambda: call.stop(expired()))
        if call.parent:
            call.parent.adopt(call)
        if call.reads_stream:
            self.dispatch(call)

    def _refusal(self, call: Incoming) -> RpcError | None:
        if self.connection.error is not None or (self.draining and not call.flags & protocol.NESTED):
            return RpcError(Code.UNAVAILABLE, "the plugin is shutting down")
        if call.header.parent and call.cause is None:
            return RpcError(Code.CANCELED, "the parent call has ended")
        limit = protocol.MAX_CALLS + protocol.NESTED_ALLOWANCE
        if self._running + self.connection.writer.lanes(self._parity) >= limit:
            return RpcError(Code.RESOURCE_EXHAUSTED, f"{limit} calls are running already")
        return None

    def dispatch(self, call: Incoming) -> None:
        with self.lock:
            if call.over:
                return
            call.dispatched = True
        self._dispatch(call)

    def hold(self, call: Incoming, size: int) -> bool:
        """Count request bytes, and report whether they are within the limit."""
        with self.lock:
            if not call.returned:
                call.held += size
                self._held += size
            limit = protocol.MAX_REQUEST_BYTES + 2 * self.connection.max_message
            return self._held <= limit or call.held <= protocol.SMALL_REQUEST

    def retire(self, call: Incoming, error: RpcError | None, *, unanswered: bool = False) -> bool:
        """Mark the call as over, unless it is already."""
        with self.lock:
            if call.over:
                return False
            call.error, call.unanswered = error, unanswered
            call.over = True
            return True

    def answered(self, call: Incoming) -> None:
        with self.lock:
            del self.calls[call.id]
        if self.draining:
            self._idle.notify()

    def release(self, call: Incoming) -> None:
        with self.lock:
            call.returned = True
            call.task = None
            self._running -= 1
            self._held -= call.held
        while call.cleanups:
            call.cleanups.pop()()

    async def drain(self) -> None:
        """Refuse new calls, and block until the open ones are answered."""
        with self.lock:
            self.draining = True
        await self._idle.until(lambda: not self.calls, True)

    def fail_all(self, error: RpcError) -> None:
        with self.lock:
            calls = list(self.calls.values())
        for call in calls:
            call.stop(error, answer=False)
