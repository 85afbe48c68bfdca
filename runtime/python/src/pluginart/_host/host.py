"""Starting and closing a host, and passing on what its plugins log."""

import asyncio
import logging
import os
import shutil
import threading
from collections import deque
from collections.abc import Sequence
from functools import partial
from typing import IO, Self

from .. import _logging
from .._client import Conn, start_plugin
from .._conn.connection import Connection
from .._conn.dispatch import Dispatcher
from .._errors import Code, RpcError
from .._service import Service
from .._threads import spawn
from .._wait import Loop, drive
from .._wire import protocol
from .child import Child

_MAX_LINE = 1 << 20
_TAIL_LINES = 20


class Host:
    """Runs the plugins of a manifest. Use it in `with` or `async with`, or call `start` and `close`.

    Without `manifest`, the nearest pluginart.toml is used. `services` are offered to the plugins.
    `command` is the pluginart program; the default is the variable PLUGINART, then PATH. What the
    plugins log goes to `logger`. After `close_timeout` seconds, `close` stops waiting for them.
    """

    def __init__(
        self,
        manifest: str | os.PathLike[str] | None = None,
        *,
        services: Sequence[Service] = (),
        command: str | os.PathLike[str] | None = None,
        logger: logging.Logger | None = None,
        close_timeout: float = 60.0,
    ) -> None:
        self._arguments = ["serve", "--log-format", "json"]
        if manifest is not None:
            self._arguments.append(f"--manifest={os.fspath(manifest)}")
        self._services = services
        self._command = command
        self._logger = logger or logging.getLogger("pluginart.host")
        self._close_timeout = close_timeout
        self._tail: deque[str] = deque(maxlen=_TAIL_LINES)
        self._lock = threading.Lock()
        self._child: Child | None = None
        self._ready = False
        self._closed = False

    def plugin(self, name: str) -> Conn:
        """Return the connection to a plugin. It stays good across the plugin's restarts."""
        return Conn(self._connection, name)

    def _connection(self) -> Connection:
        if self._child is None or not self._ready:
            state = "closed" if self._closed else "not started"
            raise RpcError(Code.UNAVAILABLE, f"the host is {state}", not_started=True)
        return self._child.connection

    def start(self) -> Self:
        """Start the plugins and wait until they are up, or raise RpcError with the reason."""
        return self._start(Loop())

    async def start_async(self) -> Self:
        """Do as `start` does. Async handlers of `services` then run on the calling event loop."""
        try:
            return await asyncio.to_thread(self._start, Loop(asyncio.get_running_loop()))
        except asyncio.CancelledError:
            await self.close_async()
            raise

    def _start(self, loop: Loop) -> Self:
        with self._lock:
            if self._child is not None or self._closed:
                raise RuntimeError("a Host starts only once")
            dispatcher = Dispatcher(self._services, loop)
            child = self._child = Child([_find(self._command), *self._arguments], dispatcher, loop)
            child.connection.crash_log = self._logger
            child.logs = spawn("logs", partial(self._forward, child.stderr))
        try:
            child.shake_hands(self._stray)
            self._ready = True
            drive(start_plugin(child.connection))
        except BaseException as error:
            lost = child.connection.error is not None
            self.close()
            if lost and isinstance(error, RpcError):
                lines = [f"pluginart serve ended with status {child.process.returncode}: {error.message}", *self._tail]
                raise RpcError(error.code, "\n".join(lines), not_started=True) from None
            raise
        return self

    def _stray(self, data: bytes) -> None:
        self._tail.append(_logging.relog(self._logger, protocol.to_text(data).rstrip()))

    def _forward(self, stderr: IO[bytes]) -> None:
        with stderr:
            while line := stderr.readline(_MAX_LINE):
                self._stray(line)

    def close(self) -> None:
        """Let open calls finish, and stop the plugins. Calling it again does nothing."""
        with self._lock:
            child = None if self._closed else self._child
            self._closed = True
        if child is not None:
            try:
                child.stop(self._close_timeout if self._ready else 0)
            finally:
                self._ready = False

    async def close_async(self) -> None:
        """Do as `close` does, from async code."""
        await asyncio.to_thread(self.close)

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *exception: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return await self.start_async()

    async def __aexit__(self, *exception: object) -> None:
        await self.close_async()


def _find(command: str | os.PathLike[str] | None) -> str:
    name = os.fspath(command or os.environ.get("PLUGINART") or "pluginart")
    path = shutil.which(name)
    if path is None:
        text = f"cannot find the program {name!r}: put pluginart on PATH, or name it in PLUGINART or command="
        raise RpcError(Code.NOT_FOUND, text, not_started=True)
    return path
