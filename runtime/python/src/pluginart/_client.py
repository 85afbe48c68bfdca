"""Making calls: what generated clients are built on."""

import _thread
import asyncio
import contextlib
import contextvars
import math
import time
from collections.abc import AsyncGenerator, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

from ._arguments import expect, functions, seconds
from ._conn.caller import Caller, Outgoing
from ._conn.connection import Connection
from ._conn.tokens import LIFETIME_SECONDS, Token
from ._contract import Method, ServiceInfo, encode
from ._errors import Code, CodecError, RpcError, passed_on, summary
from ._intercept import Around, Call, Interceptor
from ._service import Messages, send_all
from ._wait import drive, waiting
from ._wire import protocol

Req = TypeVar("Req")
Res = TypeVar("Res")

_CONFIG_ATTEMPTS = 3


class Line(Protocol):
    """Leads to the other side, over whichever connection is current."""

    async def connect(self, deadline: float, blocking: bool) -> Connection:
        """Return a connection, or raise RpcError."""

    def interceptors(self) -> Sequence[Interceptor]: ...


@dataclass(frozen=True)
class FixedLine:
    connection: Connection

    async def connect(self, deadline: float, blocking: bool) -> Connection:
        return self.connection

    def interceptors(self) -> Sequence[Interceptor]:
        return ()


@dataclass(frozen=True)
class Conn:
    """Carries calls to a plugin or a host; generated clients take one. Threads and tasks may share it."""

    _line: Line
    _plugin: str = ""
    _config: bytes | None = None
    _interceptors: tuple[Interceptor, ...] = ()
    _pin: str = ""  # Stands for the plugin on the wire, to reach one of its processes.


def _connection(conn: Conn, who: str) -> Conn:
    if not isinstance(conn, Conn):
        raise TypeError(f"{who} needs a connection, such as host.plugin(name), not {conn!r:.80}")
    return conn


def intercept(conn: Conn, *interceptors: Interceptor) -> Conn:
    """Return `conn` with interceptors around its calls, the first outermost.

    An interceptor takes a `Call` and gives a context manager, which is left when the call has ended.
    """
    conn = _connection(conn, "intercept")
    return replace(conn, _interceptors=functions("the interceptors", interceptors) + conn._interceptors)


def with_config(conn: Conn, config: object) -> Conn:
    """Return `conn` with every call made under `config`, a value of the service's config table.

    It is prepared on first use, and again after a restart or an expiry; calls carry only a token.
    """
    try:
        return replace(_connection(conn, "with_config"), _config=encode(config))
    except CodecError as error:
        raise RpcError(Code.INVALID_ARGUMENT, f"encode the configuration: {error}", not_started=True) from None


class _Call:
    """A call in encoded form, with the preparing of its configuration."""

    def __init__(
        self, conn: Conn, service: ServiceInfo | None, name: str, flags: int, timeout: float | None, blocking: bool
    ) -> None:
        self._conn = conn if isinstance(conn, Conn) else _connection(conn, "a client")
        self._service = service.name if service else ""
        self._contract = service.contract if service else None
        self._target = conn._pin or conn._plugin
        self._name = name
        self._flags = flags
        self._deadline = math.inf if timeout is None else time.monotonic() + seconds("timeout", timeout)
        self._blocking = blocking
        self.context = contextvars.copy_context()
        self._token: Token | None = None
        self._attempts = 0
        self._request: bytes | None = None
        self._outgoing: Outgoing | None = None

    async def _open(self, caller: Caller, name: str, flags: int, request: bytes | None, lifetime: int = 0) -> Outgoing:
        config = self._token.number if self._token else 0
        header = protocol.CallHeader(f"{self._service}/{name}", self._target, config=config, lifetime=lifetime)
        self._outgoing = Outgoing(caller, flags, self.context, self._blocking)
        await self._outgoing.start(header, self._contract, request, self._deadline)
        return self._outgoing

    async def begin(self, request: bytes | None) -> Outgoing:
        self._request = request
        self._attempts += 1
        connection = await self._conn._line.connect(self._deadline, self._blocking)
        if connection.error is not None:
            raise RpcError(connection.error.code, connection.error.message, not_started=True)
        caller = connection.caller
        if (config := self._conn._config) is not None:
            token = self._token = caller.tokens.get(self._target, self._service, config)
            if request is None or self._attempts > 1 or token.trusted_until < time.monotonic():
                prepare = await self._open(caller, "$configure", 0, config, LIFETIME_SECONDS * 1000)
                await prepare.reply(self._blocking)
            token.renew()
        return await self._open(caller, self._name, self._flags, request)

    async def read(self, *, single: bool) -> bytes | None:
        """Return the reply or the next of them, repeating a call whose configuration had expired."""
        while self._outgoing:
            try:
                return await (self._outgoing.reply if single else self._outgoing.receive)(self._blocking)
            except RpcError as error:
                stale = error.code == Code.CONFIG_EXPIRED and error.not_started and self._token
                if not stale or self._request is None or self._attempts >= _CONFIG_ATTEMPTS:
                    raise
            await self.begin(self._request)
        return None

    def close(self, error: BaseException | None) -> None:
        """Cancel the call if it is open, and say in its error what was called."""
        if self._outgoing:
            self._outgoing.abandon()
        if isinstance(error, RpcError) and not error.method:
            error.plugin, error.method = self._conn._plugin, f"{self._service}/{self._name}"


class _TypedCall(Generic[Req, Res]):
    """A context manager around one call of a generated client."""

    def __init__(self, conn: Conn, method: Method[Req, Res], timeout: float | None, blocking: bool) -> None:
        self._call = _Call(conn, method.service, method.name, method.flags, timeout, blocking)
        self._conn = conn
        self._method = method
        self._around: Around | None = None
        self._blocking = blocking
        self._pump: asyncio.Task[None] | None = None
        self._reader: tuple[asyncio.Task[Any], int] | None = None
        self._source_error: BaseException | None = None

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, GeneratorExit):
            # The garbage collector may close a generator on a thread that holds one of our locks.
            with contextlib.suppress(RuntimeError):  # The interpreter is exiting.
                _thread.start_new_thread(self._close, (RpcError(Code.CANCELED, "the reader stopped"),))
            replaced = None
        else:
            replaced = self._close(error)
        if self._pump:
            with contextlib.suppress(RuntimeError):  # Its loop is closed.
                self._pump.cancel()
        if replaced:
            raise passed_on(replaced)

    def _close(self, error: BaseException | None) -> BaseException | None:
        """End the call, and return what the caller gets in place of its outcome, if anything."""
        self._call.close(error)
        replaced = self._source_error if isinstance(error, RpcError) else None
        return (self._around and self._around.leave(replaced or error)) or replaced

    async def begin(self, request: Any) -> None:
        if interceptors := (*self._conn._interceptors, *self._conn._line.interceptors()):
            self._around = Around(self._call.context)
            seen = Call(self._method, self._conn._plugin, None if self._method.client_streams else request)
            self._around.enter(interceptors, seen)
        if not self._method.client_streams:
            await self._call.begin(self._encode(request))
            return
        if isinstance(request, self._method.request):
            raise TypeError(f"{self._method} takes a stream: give it a list or another iterable of requests")
        outgoing = await self._call.begin(None)
        context = outgoing.context.copy()
        if self._blocking and waiting.chores and not self._method.server_streams:
            context.run(self._pump_blocking, outgoing, request)  # The source is user code, and stays on its thread.
        elif self._blocking:
            outgoing.connection.pool.submit(partial(context.run, self._pump_blocking, outgoing, request))
        else:
            self._note_reader()
            self._pump = asyncio.create_task(self._pump_async(outgoing, request), context=context)

    async def single(self, request: Any) -> Res:
        with self:
            await self.begin(request)
            return self._decode(await self._call.read(single=True) or b"")

    async def next(self) -> Res | None:
        if self._pump:
            self._note_reader()
        message = await self._call.read(single=False)
        return None if message is None else self._decode(message)

    def _note_reader(self) -> None:
        task = asyncio.current_task()
        self._reader = (task, task.cancelling()) if task else None

    def _reader_canceled(self) -> bool:
        return self._reader is not None and self._reader[0].cancelling() > self._reader[1]

    def _pump_blocking(self, outgoing: Outgoing, requests: Iterable[Req]) -> None:
        with self._pumping(outgoing):
            for request in requests:
                if not drive(outgoing.send(self._encode(request), True)):
                    break

    async def _pump_async(self, outgoing: Outgoing, requests: Messages[Req]) -> None:
        with self._pumping(outgoing):
            await send_all(requests, lambda request: outgoing.send(self._encode(request), False))
            if self._reader_canceled():  # The source may have heard of it before the task has.
                await asyncio.sleep(0)  # A timeout around something else withdraws its cancellation.
                if self._reader_canceled():
                    outgoing.abandon()

    @contextlib.contextmanager
    def _pumping(self, outgoing: Outgoing) -> Iterator[None]:
        """End the requests after the block. If it fails, cancel the call and keep the exception for the caller."""
        try:
            yield
        except BaseException as error:
            if not outgoing.over:
                if isinstance(error, RpcError) and not error.method:
                    outgoing.stop(RpcError(error.code, error.message))
                else:
                    self._source_error = error
                    outgoing.stop(RpcError(Code.CANCELED, summary(error)))
        else:
            outgoing.end_requests()

    def _encode(self, request: Req) -> bytes:
        try:
            return self._method.requests.encode(request)
        except CodecError as error:
            raise RpcError(Code.INVALID_ARGUMENT, f"encode the request: {error}", not_started=True) from None

    def _decode(self, message: bytes) -> Res:
        try:
            return self._method.replies.decode(message)
        except CodecError as error:
            raise RpcError(Code.DATA_LOSS, f"decode the reply: {error}") from None


def call(conn: Conn, method: Method[Req, Res], request: Req | Iterable[Req], timeout: float | None) -> Res:
    """Make a call with one reply, blocking."""
    return drive(_TypedCall(conn, method, timeout, True).single(request))


async def call_async(conn: Conn, method: Method[Req, Res], request: Req | Messages[Req], timeout: float | None) -> Res:
    """Make a call with one reply."""
    return await _TypedCall(conn, method, timeout, False).single(request)


def stream(
    conn: Conn, method: Method[Req, Res], request: Req | Iterable[Req], timeout: float | None
) -> Generator[Res, None, None]:
    """Make a call with a stream of replies, blocking. It starts when the first is asked for."""
    typed = _TypedCall(conn, method, timeout, True)

    def replies() -> Generator[Res, None, None]:
        with typed:
            drive(typed.begin(request))
            while (reply := drive(typed.next())) is not None:
                yield reply

    return replies()


def stream_async(
    conn: Conn, method: Method[Req, Res], request: Req | Messages[Req], timeout: float | None
) -> AsyncGenerator[Res, None]:
    """Make a call with a stream of replies. It starts when the first is asked for."""
    typed = _TypedCall(conn, method, timeout, False)

    async def replies() -> AsyncGenerator[Res, None]:
        with typed:
            await typed.begin(request)
            while (reply := await typed.next()) is not None:
                yield reply

    return replies()


async def call_own(
    conn: Conn, service: ServiceInfo | None, name: str, request: bytes, timeout: float | None, blocking: bool
) -> bytes:
    """Call one of the runtime's own methods."""
    own = _Call(conn, service, name, 0, timeout, blocking)
    try:
        await own.begin(request)
        return await own.read(single=True) or b""
    except BaseException as error:
        own.close(error)
        raise


async def _has(conn: Conn, service: ServiceInfo, name: str, blocking: bool) -> None:
    expect(isinstance(service, ServiceInfo), "the service", "a generated constant, such as GREETER_INFO", service)
    await call_own(conn, service, "$has", name.encode(), None, blocking)


async def _supports(conn: Conn, method: Method[Any, Any], blocking: bool) -> bool:
    expect(isinstance(method, Method), "the method", "a generated constant, such as GREETER_GREET_METHOD", method)
    try:
        await _has(conn, method.service, method.name, blocking)
    except RpcError as error:
        if error.code != Code.UNIMPLEMENTED:
            raise
        return False
    return True


def supports(conn: Conn, method: Method[Any, Any]) -> bool:
    """Report whether the other side implements the method, without running it."""
    return drive(_supports(conn, method, True))


async def supports_async(conn: Conn, method: Method[Any, Any]) -> bool:
    """Do as `supports` does, from async code."""
    return await _supports(conn, method, False)


def check(conn: Conn, service: ServiceInfo) -> None:
    """Raise RpcError unless the other side accepts the service's contract and `conn`'s configuration."""
    drive(_has(conn, service, "", True))


async def check_async(conn: Conn, service: ServiceInfo) -> None:
    """Do as `check` does, from async code."""
    await _has(conn, service, "", False)


def start_plugin(connection: Connection, request: bytes = b"") -> None:
    """Call /$start, blocking."""
    outgoing = Outgoing(connection.caller, 0, contextvars.Context(), True)
    try:
        drive(outgoing.start(protocol.CallHeader("/$start"), None, request, math.inf))
        drive(outgoing.reply(True))
    finally:
        outgoing.abandon()
