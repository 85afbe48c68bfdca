"""A host, as programs use it."""

import asyncio
import logging
import math
import os
import shutil
from collections.abc import Callable, Coroutine, Sequence
from typing import Self

from .. import _fork
from .._client import Conn, start_plugin
from .._conn.connection import Connection
from .._conn.dispatch import Dispatcher
from .._errors import Code, RpcError
from .._intercept import Interceptor
from .._runner import Runner
from .._service import Service
from .._wait import drive
from .child import Child
from .keeper import Keeper


class Host:
    """Runs the plugins of a manifest. Use it in `with` or `async with`, or call `start` and `close`.

    Without `manifest`, the nearest pluginart.toml is used. `services` are offered to the plugins.
    `command` is the pluginart program; the default is the variable PLUGINART, then PATH. What the
    plugins log goes to `logger`. After `close_timeout` seconds, `close` stops waiting for them.

    A forked child never touches its parent's plugins. Its first call starts plugins of its own.
    """

    def __init__(
        self,
        manifest: str | os.PathLike[str] | None = None,
        *,
        services: Sequence[Service] = (),
        client_interceptors: Sequence[Interceptor] = (),
        service_interceptors: Sequence[Interceptor] = (),
        command: str | os.PathLike[str] | None = None,
        logger: logging.Logger | None = None,
        close_timeout: float = 60.0,
    ) -> None:
        self._arguments = ["serve", "--log-format", "json"]
        if manifest is not None:
            self._arguments.append(f"--manifest={os.fspath(manifest)}")
        self._services = services
        self._service_interceptors = service_interceptors
        self._command = command
        self._logger = logger or logging.getLogger("pluginart.host")
        self._close_timeout = close_timeout
        self._line = _ToServe(self._new_keeper, client_interceptors)
        self._folder = ""

    def plugin(self, name: str) -> Conn:
        """Return the connection to a plugin. It stays good across restarts, reloads and forks."""
        return Conn(self._line, name)

    def start(self) -> Self:
        """Start the plugins and wait until they are up, or raise RpcError with the reason."""
        keeper = self._begin(Runner())
        try:
            drive(keeper.connect(math.inf, True))
        except BaseException:
            self.close()
            raise
        return self

    async def start_async(self) -> Self:
        """Do as `start` does. Async handlers of `services` then run on the calling event loop."""
        keeper = self._begin(Runner(asyncio.get_running_loop()))
        try:
            await keeper.connect(math.inf, False)
        except BaseException:
            await self.close_async()
            raise
        return self

    def close(self) -> None:
        """Let open calls finish, and stop the plugins. Calling it again does nothing."""
        if keeper := self._line.close():
            keeper.close(self._close_timeout)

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

    def _begin(self, runner: Runner) -> Keeper:
        self._dispatcher(runner)  # Refuses bad arguments before anything else happens.
        # A later serve must be the same program and find the same files, wherever this process has gone.
        self._command, self._folder = _find(self._command), os.getcwd()
        return self._line.open(runner)

    def _dispatcher(self, runner: Runner) -> Dispatcher:
        return Dispatcher(self._services, runner, interceptors=self._service_interceptors)

    def _new_keeper(self, runner: Runner) -> Keeper:
        return Keeper(self._launch, start_plugin, runner, self._logger)

    def _launch(self, runner: Runner) -> Child:
        folder = self._folder if os.path.isdir(self._folder) else None
        return Child([_find(self._command), *self._arguments], folder, self._dispatcher(runner), self._logger)


class _ToServe:
    """Leads to the serve process of whichever process calls."""

    def __init__(self, new_keeper: Callable[[Runner], Keeper], interceptors: Sequence[Interceptor]) -> None:
        self._new_keeper = new_keeper
        self._interceptors = tuple(interceptors)
        self._keeper: Keeper | None = None
        self._closed = False

    def open(self, runner: Runner) -> Keeper:
        with _fork.no_fork:
            if self._keeper or self._closed:
                raise RuntimeError("a Host starts only once")
            self._keeper = self._new_keeper(runner)
            return self._keeper

    def close(self) -> Keeper | None:
        """Return what is this process's to close, the first time."""
        with _fork.no_fork:
            keeper, self._closed = None if self._closed else self._keeper, True
        return keeper if keeper and keeper.pid == os.getpid() else None

    def interceptors(self) -> Sequence[Interceptor]:
        return self._interceptors

    def connect(self, deadline: float, blocking: bool) -> Coroutine[None, None, Connection]:
        keeper = self._keeper
        if keeper is None or keeper.pid != os.getpid():
            keeper = self._after_fork()
        return keeper.connect(deadline, blocking)

    def _after_fork(self) -> Keeper:
        with _fork.no_fork:
            if self._keeper is None or self._closed:
                state = "closed" if self._closed else "not started"
                raise RpcError(Code.UNAVAILABLE, f"the host is {state}", not_started=True)
            if self._keeper.pid != os.getpid():
                self._keeper = self._new_keeper(Runner())
            return self._keeper


def _find(command: str | os.PathLike[str] | None) -> str:
    name = os.fspath(command or os.environ.get("PLUGINART") or "pluginart")
    path = shutil.which(name)
    if path is None:
        text = f"cannot find the program {name!r}: put pluginart on PATH, or name it in PLUGINART or command="
        raise RpcError(Code.NOT_FOUND, text, not_started=True)
    return os.path.abspath(path)
