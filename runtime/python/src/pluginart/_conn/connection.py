"""One connection: the handshake, the reading of frames, and the end."""

import hmac
import logging
import threading
from collections.abc import Callable, Mapping
from typing import Self

from .. import _fork
from .._errors import Code, ProtocolError, RpcError, summary
from .._threads import Job, Pool, Relay, Timers, spawn
from .._wire import protocol
from .._wire.transport import FrameReader, Transport
from .._wire.writer import Writer
from .callee import Callee
from .caller import Caller
from .dispatch import Dispatcher
from .exchange import Exchange

_MAX_UNREAD = 32 << 20
_LAST_WORDS_SECONDS = 0.5
_CALL_FRAMES = frozenset((protocol.DATA, protocol.END, protocol.RESULT, protocol.CANCEL, protocol.CREDIT))


class Connection:
    """Carries calls both ways. `leaving` is set by the peer's GOODBYE and by the end, `done` by the end."""

    def __init__(
        self, transport: Transport, dispatcher: Dispatcher, *, is_host: bool, hello: Mapping[str, object] | None = None
    ) -> None:
        """`hello` has further keys for this side's HELLO."""
        self._hello = hello or {}
        self._transport = transport
        self._frames = FrameReader(transport)
        self._lock = threading.Lock()
        self._own_parity = int(is_host)
        self._relay = Relay(lambda: self.pool.submit(self._read))
        self._inline: Job | None = None
        self._keepers = 0
        self.is_host = is_host
        self.crash_log = logging.getLogger("pluginart.host") if is_host else None
        self.dispatcher = dispatcher
        self.peer = protocol.Hello()
        self.max_message = protocol.DEFAULT_MAX_MESSAGE
        self.error: RpcError | None = None
        self.leaving = threading.Event()
        self.done = threading.Event()
        self.pool = Pool()
        self.timers = Timers()
        self.caller = Caller(self, 1 if is_host else 2)
        self.callee = Callee(self, 1 - self._own_parity, self.caller, dispatcher.dispatch)
        self.writer = Writer(transport, self._write_failed)
        _fork.register(self)

    def dial(self, max_message: int, stray: Callable[[bytes], None]) -> Self:
        """Shake hands as the host."""

        def shake() -> None:
            self._greet(max_message)
            self.peer = self._frames.hello(stray)
            if self.peer.error is not None:
                raise self.peer.error
            self.max_message = min(max_message, self.peer.max_message_bytes)

        return self._handshake(shake)

    def accept(self, token: str = "") -> Self:
        """Shake hands as the plugin. With a token, refuse a host that lacks it."""

        def shake() -> None:
            self.peer = self._frames.hello(None)
            if token and not hmac.compare_digest(protocol.to_bytes(self.peer.token), token.encode()):
                refusal = RpcError(Code.UNAUTHENTICATED, "the token is wrong")
                self.writer.send(protocol.greeting({"error": {"code": refusal.code, "message": refusal.message}}))
                raise refusal
            self.max_message = min(self.peer.max_message_bytes, protocol.MAX_MESSAGE)
            self._greet(self.max_message)

        return self._handshake(shake)

    def _handshake(self, shake: Job) -> Self:
        try:
            shake()
        except (OSError, EOFError, ProtocolError, RpcError) as error:
            self.close(str(error))
            self._transport.close_reader()
            if isinstance(error, RpcError):
                raise
            raise RpcError(Code.UNAVAILABLE, f"handshake: {error}", not_started=True) from None
        return self

    def _greet(self, max_message: int) -> None:
        infos = self.dispatcher.infos()
        keys = {
            "runtime": "python",
            "services": [{"name": info.name, "hash": info.contract.hash} for info in infos],
            "contracts": {info.contract.hash: info.contract.descriptor for info in infos},
            "max_message_bytes": max_message,
            "window": protocol.WINDOW,
            "max_calls": protocol.MAX_CALLS,
            "features": ["details", "outlive", "control" if self.is_host else "settle"],
            **self._hello,
        }
        self.writer.send(protocol.greeting(keys))

    def start(self) -> Self:
        """Begin to read frames."""
        self.pool.submit(self._read)
        return self

    def run_inline(self, job: Job) -> None:
        """Have the reading thread, which is the calling one, run the job after this frame."""
        self._inline = job

    def respond(self, data: bytes) -> None:
        """Send frames that the peer caused, unless it has stopped reading."""
        if self.writer.backlog > _MAX_UNREAD:
            raise ProtocolError(f"more than {_MAX_UNREAD} bytes of frames were left unread")
        self.writer.send(data)

    def keep(self, change: int) -> None:
        """Count those who want the plugin kept, and tell the host when there are some, or none."""
        if self.error is not None:
            return
        with self._lock:
            before, self._keepers = self._keepers, self._keepers + change
            if bool(before) != bool(self._keepers):
                self.writer.send(protocol.frame(protocol.KEEP, int(bool(self._keepers))))

    def goodbye(self, reason: str) -> None:
        self.writer.send(protocol.frame(protocol.GOODBYE, 0, protocol.to_bytes(reason)))

    def close(self, reason: str) -> None:
        """End the connection and every open call."""
        if self.error is not None:  # In a forked child, the lock may be held for good.
            return
        with self._lock:
            if self.error is not None:
                return
            self.error = error = RpcError(Code.UNAVAILABLE, reason)
        self.writer.close()
        self.caller.fail_all(error)
        self.callee.fail_all(RpcError(Code.CANCELED, reason))
        self.writer.stopped.wait(_LAST_WORDS_SECONDS)
        self._transport.interrupt()
        self.pool.close()
        self.timers.close()
        self.done.set()
        self.leaving.set()

    def disown(self) -> None:
        for descriptor in self._transport.descriptors():
            _fork.blank(descriptor)
        self.error = error = RpcError(Code.UNAVAILABLE, "the connection belongs to the process that forked this one")
        for outgoing in self.caller.calls.values():
            outgoing.disown(error)
        for incoming in self.callee.calls.values():
            incoming.disown(error)

    def _write_failed(self, error: OSError) -> None:
        # The reader gets a moment to find what the peer sent before it went.
        def close_unless_done() -> None:
            if not self.done.wait(_LAST_WORDS_SECONDS):
                self.close(f"the connection broke: {error}")

        spawn("closer", close_unless_done)

    def _read(self) -> None:
        try:
            while self.error is None:
                self._on_frame(*self._frames.next())
                if self._inline:
                    job, self._inline = self._inline, None
                    if not self._relay.run(job):
                        return
                    del job
        except (EOFError, OSError) as error:
            self.close(str(error))
        except Exception as error:
            reason = str(error) if isinstance(error, ProtocolError) else summary(error)
            self.writer.send(protocol.frame(protocol.ABORT, 0, protocol.to_bytes(reason)[:1024]))
            self.close(f"protocol error: {reason}")
        self._relay.close()
        self._transport.close_reader()

    def _on_frame(self, kind: int, flags: int, ident: int, payload: bytes) -> None:
        if kind == protocol.CALL:
            self.callee.on_call(ident, flags, payload)
        elif kind in _CALL_FRAMES:
            self._on_call_frame(kind, flags, ident, payload)
        elif kind == protocol.PING:
            self.respond(protocol.frame(protocol.PONG, ident))
        elif kind == protocol.GOODBYE:
            self.leaving.set()
        elif kind == protocol.ABORT:
            raise EOFError(f"the other side gave up: {protocol.to_text(payload)}")
        elif kind == protocol.HELLO:
            raise ProtocolError("a second HELLO")
        elif kind not in (protocol.PONG, protocol.CONTRACT, protocol.KEEP) and not flags & protocol.SKIPPABLE:
            raise ProtocolError(f"unknown frame kind {kind}")

    def _on_call_frame(self, kind: int, flags: int, ident: int, payload: bytes) -> None:
        ours = ident % 2 == self._own_parity
        if not ident or (ident >= self.caller.next_id if ours else ident > self.callee.last_id):
            raise ProtocolError(f"a frame for call {ident}, which was never opened")
        if kind == protocol.CREDIT and len(payload) != 4:
            raise ProtocolError(f"a CREDIT has {len(payload)} bytes, not 4")
        outgoing = self.caller.calls.get(ident) if ours else None
        incoming = None if ours else self.callee.calls.get(ident)
        call: Exchange | None = outgoing or incoming
        if call is None or call.over:
            return
        if kind == protocol.DATA:
            call.on_data(flags, payload)
        elif kind == protocol.CREDIT:
            call.on_credit(int.from_bytes(payload, "little"))
        elif kind == protocol.RESULT and outgoing:
            outgoing.on_result(flags, payload)
        elif kind == protocol.END and incoming:
            incoming.on_end()
        elif kind == protocol.CANCEL and incoming:
            incoming.stop(RpcError(Code.CANCELED, "the caller gave up"), answer=False)
        else:
            call.stop(RpcError(Code.INTERNAL, f"a frame of kind {kind} came from the wrong side"))
