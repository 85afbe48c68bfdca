"""Serving a host, and calling it."""

import contextlib
import logging
from collections.abc import Sequence
from dataclasses import dataclass

from .._client import Conn
from .._conn import scope
from .._conn.connection import Connection
from .._conn.dispatch import Dispatcher, Hook
from .._errors import Code, RpcError
from .._service import Service
from .._wait import Loop, drive
from .._wire.transport import Transport

_log = logging.getLogger("pluginart")
_serving: list[Connection] = []


def _connection() -> Connection:
    call = scope.current.get().call
    if call is not None and isinstance(call.connection, Connection) and not call.connection.is_host:
        return call.connection
    for connection in _serving[-1:]:
        return connection
    raise RpcError(Code.UNAVAILABLE, "no host is connected", not_started=True)


def host() -> Conn:
    """Return the connection to the host's own services. It works inside and outside handlers."""
    return Conn(_connection)


def peer(name: str) -> Conn:
    """Return a connection to another plugin, which the manifest must list in this one's `calls`."""
    if not name:
        raise ValueError("a peer needs a name")
    return Conn(_connection, name)


def keep_alive() -> contextlib.ExitStack:
    """Ask the host not to stop this plugin for being idle, until the result is closed or its `with` ends."""
    connection = _connection()
    connection.keep(1)
    release = contextlib.ExitStack()
    release.callback(connection.keep, -1)
    return release


@dataclass(frozen=True)
class Server:
    """Serves hosts, one at a time, with one event loop for all."""

    services: Sequence[Service]
    loop: Loop
    max_concurrency: int | None = None
    on_start: Hook | None = None
    on_stop: Hook | None = None

    def connect(self, transport: Transport) -> Connection:
        return Connection(transport, self.dispatcher(), is_host=False)

    def dispatcher(self) -> Dispatcher:
        return Dispatcher(self.services, self.loop, max_concurrency=self.max_concurrency, on_start=self.on_start)

    def serve(self, connection: Connection) -> bool:
        """Serve a connection that has shaken hands, and return whether it ended in good order."""
        _serving.append(connection)
        try:
            connection.start()
            connection.leaving.wait()
            drive(connection.callee.drain())
            orderly = self._stop() and connection.error is None
            connection.dispatcher.configurations.close()
            connection.close("the plugin has stopped", flush=True)
            return orderly
        finally:
            _serving.remove(connection)

    def _stop(self) -> bool:
        try:
            if self.on_stop:
                self.loop.resolve(self.on_stop())
        except Exception:
            _log.exception("the stop hook failed")
            return False
        return True
