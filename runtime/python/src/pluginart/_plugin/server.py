"""Serving a host, and calling it."""

import contextlib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .._arguments import functions, hook
from .._client import Conn
from .._conn import scope
from .._conn.connection import Connection
from .._conn.dispatch import Dispatcher, Hook
from .._errors import Code, RpcError
from .._intercept import Interceptor
from .._runner import Runner
from .._service import Service
from .._wait import drive
from .._wire.transport import Transport

_log = logging.getLogger("pluginart")
_serving: dict[Connection, "Server"] = {}


class _ToHost:
    """Leads to the host of the current handler, or else to the latest."""

    def current(self) -> Connection | None:
        call = scope.current.get().call
        if call is not None and isinstance(call.connection, Connection) and not call.connection.is_host:
            return call.connection
        return next(reversed(list(_serving)), None)

    def connection(self) -> Connection:
        if (connection := self.current()) is None:
            raise RpcError(Code.UNAVAILABLE, "no host is connected", not_started=True)
        return connection

    async def connect(self, deadline: float, blocking: bool) -> Connection:
        return self.connection()

    def interceptors(self) -> Sequence[Interceptor]:
        server = (connection := self.current()) and _serving.get(connection)
        return server.client_interceptors if server else ()


_to_host = _ToHost()


def host() -> Conn:
    """Return the connection to the host's own services. It works inside and outside handlers."""
    return Conn(_to_host)


def peer(name: str) -> Conn:
    """Return a connection to another plugin, which the manifest must list in this one's `calls`."""
    if not name:
        raise ValueError("a peer needs a name")
    return Conn(_to_host, name)


def keep_alive() -> contextlib.ExitStack:
    """Ask the host not to stop this plugin for being idle, until the result is closed or its `with` ends."""
    connection = _to_host.connection()
    connection.keep(1)
    release = contextlib.ExitStack()
    release.callback(connection.keep, -1)
    return release


@dataclass
class Server:
    """Serves hosts, one at a time, with one event loop for all."""

    services: Sequence[Service]
    runner: Runner
    max_concurrency: int | None = None
    on_start: Hook | None = None
    on_stop: Hook | None = None
    service_interceptors: Sequence[Interceptor] = ()
    client_interceptors: Sequence[Interceptor] = ()
    hello: Mapping[str, object] | None = None

    def __post_init__(self) -> None:
        hook("on_start", self.on_start)
        hook("on_stop", self.on_stop)
        self.service_interceptors = functions("service_interceptors", self.service_interceptors)
        self.client_interceptors = functions("client_interceptors", self.client_interceptors)

    def connect(self, transport: Transport) -> Connection:
        return Connection(transport, self.dispatcher(), is_host=False, hello=self.hello)

    def dispatcher(self) -> Dispatcher:
        return Dispatcher(
            self.services,
            self.runner,
            max_concurrency=self.max_concurrency,
            interceptors=self.service_interceptors,
            own={"/$start": lambda _: self.on_start and self.on_start()},
        )

    def serve(self, connection: Connection) -> bool:
        """Serve a connection that has shaken hands until all is written, and return whether it ended in good order."""
        _serving[connection] = self
        try:
            connection.start()
            connection.leaving.wait()
            drive(connection.callee.drain())
            orderly = self.runner.call(self._stop) and connection.error is None
            self.runner.call(connection.dispatcher.configurations.close)
            connection.writer.flush()
            return orderly
        finally:
            del _serving[connection]

    def _stop(self) -> bool:
        try:
            if self.on_stop:
                self.runner.resolve(self.on_stop())
        except Exception:
            _log.exception("the stop hook failed")
            return False
        return True
