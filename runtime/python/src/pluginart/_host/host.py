"""A host, as programs use it."""

import asyncio
import json
import logging
import math
import os
import shutil
import threading
from collections.abc import Callable, Coroutine, Iterable, Mapping, Sequence
from functools import partial
from typing import Self, TypeAlias

from .. import _fork
from .._arguments import expect, flag, functions, hook, seconds
from .._client import Conn, start_plugin
from .._conn.connection import Connection
from .._conn.dispatch import Dispatcher
from .._contract import ServiceInfo
from .._errors import Code, RpcError
from .._intercept import Interceptor
from .._runner import Runner
from .._service import Service
from .._wait import drive
from .child import Child
from .control import Event, Plugin, ask, error_of, event_of, need_control, service_keys, to_json
from .keeper import Keeper

Spec: TypeAlias = Mapping[str, object]


class Host:
    """Runs plugins. Use it in `with` or `async with`, or call `start` and `close`.

    The plugins are those of `manifest`, or of `specs`, which have the keys of its entries, or else of
    the nearest pluginart.toml. `services` are offered to them. By plugin, `require` lists services
    that each process must serve, and `on_start` has a function that gets a connection to each new
    process before any other call does. `on_event` hears of each step in a plugin's life, in order.
    Those functions may be plain or async. `lazy` makes every plugin lazy.

    `command` is the pluginart program; the default is the variable PLUGINART, then PATH. What the
    plugins log goes to `logger`. After `close_timeout` seconds, `close` stops waiting for them.

    A forked child never touches its parent's plugins. Its first call starts plugins of its own.
    """

    def __init__(
        self,
        manifest: str | os.PathLike[str] | None = None,
        *,
        specs: Sequence[Spec] | None = None,
        services: Sequence[Service] = (),
        require: Mapping[str, Sequence[ServiceInfo]] | None = None,
        on_start: Mapping[str, Callable[[Conn], object]] | None = None,
        on_event: Callable[[Event], object] | None = None,
        lazy: bool = False,
        client_interceptors: Sequence[Interceptor] = (),
        service_interceptors: Sequence[Interceptor] = (),
        command: str | os.PathLike[str] | None = None,
        logger: logging.Logger | None = None,
        close_timeout: float = 60.0,
    ) -> None:
        if manifest is not None and specs is not None:
            raise ValueError("give a manifest or specs, not both")
        is_path = isinstance(manifest, str | os.PathLike | None)
        expect(is_path, "manifest", "a path (a list of plugins goes in specs=)", manifest)
        hook("on_event", on_event)
        expect(isinstance(on_start, Mapping | None), "on_start", "a dict with a function for each plugin", on_start)
        lists = isinstance(require, Mapping | None) and all(isinstance(v, Iterable) for v in (require or {}).values())
        expect(lists, "require", "a dict with a list of services for each plugin", require)
        expect(isinstance(services, Iterable), "services", "a list", services)
        expect(logger is None or hasattr(logger, "log"), "logger", "a logging.Logger", logger)
        lazy = flag("lazy", lazy)
        self._has_manifest = specs is None
        self._arguments = ["serve", "--log-format", "json"]
        if manifest is not None:
            self._arguments.append(f"--manifest={os.fspath(manifest)}")
        elif specs is not None:
            self._arguments.append("--no-manifest")
        self._specs = None if specs is None else _snapshot(specs)
        self._hooks = dict(on_start or {})
        functions("on_start", self._hooks.values())
        self._on_event = on_event
        required = {name: list(map(service_keys, infos)) for name, infos in (require or {}).items()}
        wishes = {"require": required, "on_start": list(self._hooks), "events": on_event is not None, "lazy": lazy}
        self._wishes = {key: value for key, value in wishes.items() if value}
        self._services = tuple(services)
        self._service_interceptors = functions("service_interceptors", service_interceptors)
        self._command = command
        self._logger = logger or logging.getLogger("pluginart.host")
        self._close_timeout = min(seconds("close_timeout", close_timeout), threading.TIMEOUT_MAX)
        self._line = _ToServe(self._new_keeper, functions("client_interceptors", client_interceptors))
        self._folder = ""

    def plugin(self, name: str) -> Plugin:
        """Return the connection to a plugin. It stays good across restarts, reloads and forks."""
        if not name:
            raise ValueError("a plugin needs a name")
        return Plugin(self._line, name)

    def plugins(self) -> list[Plugin]:
        """Return the plugins in the order they were listed. This and the next three have `_async` twins."""
        return drive(self._plugins(True))

    def serving(self, service: ServiceInfo) -> tuple[list[Plugin], list[RpcError]]:
        """Return the plugins that serve a service, and for each other one the reason why it is left out."""
        return drive(self._serving(service, True))

    def reload(self) -> None:
        """Do as `update` does with the manifest as it is now or, for a host that has none, with the same specs."""
        drive(self._reload(True))

    def update(self, specs: Sequence[Spec]) -> None:
        """Make these the plugins without losing a call, and replace those that have changed or failed.

        If any does not start, nothing changes.
        """
        drive(self._update(specs, True))

    async def plugins_async(self) -> list[Plugin]:
        return await self._plugins(False)

    async def serving_async(self, service: ServiceInfo) -> tuple[list[Plugin], list[RpcError]]:
        return await self._serving(service, False)

    async def reload_async(self) -> None:
        await self._reload(False)

    async def update_async(self, specs: Sequence[Spec]) -> None:
        await self._update(specs, False)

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

    async def _plugins(self, blocking: bool) -> list[Plugin]:
        return list(map(self.plugin, await ask(Conn(self._line), "$plugins", blocking)))

    async def _serving(self, service: ServiceInfo, blocking: bool) -> tuple[list[Plugin], list[RpcError]]:
        found = await ask(Conn(self._line), "$serving", blocking, service=service_keys(service))
        return list(map(self.plugin, found["plugins"])), list(map(error_of, found["problems"]))

    async def _reload(self, blocking: bool) -> None:
        await ask(Conn(self._line), "$reload", blocking)
        if self._has_manifest:
            self._specs = None

    async def _update(self, specs: Sequence[Spec], blocking: bool) -> None:
        wanted = _snapshot(specs)
        await ask(Conn(self._line), "$update", blocking, specs=wanted)
        self._specs = wanted

    def _begin(self, runner: Runner) -> Keeper:
        self._dispatcher(runner)  # Refuses bad arguments before anything else happens.
        # A later serve must be the same program and find the same files, wherever this process has gone.
        self._command, self._folder = _find(self._command), os.getcwd()
        return self._line.open(runner)

    def _dispatcher(self, runner: Runner) -> Dispatcher:
        own: dict[str, Callable[[bytes], object]] = {
            "/$event": partial(self._hear, runner),
            "/$started": self._run_hook,
        }
        return Dispatcher(self._services, runner, interceptors=self._service_interceptors, own=own)

    def _hear(self, runner: Runner, message: bytes) -> None:
        try:
            runner.resolve(self._on_event and self._on_event(event_of(message)))
        except BaseException:
            self._logger.exception("the function on_event raised")

    def _run_hook(self, message: bytes) -> object:
        pin = json.loads(message)["pin"]
        name = pin.partition("#")[0]
        return self._hooks[name](Conn(self._line, name, _pin=pin))

    def _start_plugins(self, connection: Connection) -> None:
        wishes = self._wishes if self._specs is None else {**self._wishes, "specs": self._specs}
        if wishes:
            need_control(connection)
        start_plugin(connection, to_json(wishes) if wishes else b"")

    def _new_keeper(self, runner: Runner) -> Keeper:
        return Keeper(self._launch, self._start_plugins, runner, self._logger)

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


def _snapshot(specs: Sequence[Spec]) -> object:
    """Copy specs, to start a later serve with."""
    specs = specs if isinstance(specs, (str, Mapping)) else list(specs)
    if isinstance(specs, (str, Mapping)) or not all(isinstance(spec, Mapping) for spec in specs):
        raise TypeError("specs must be a list with a dict for each plugin")
    return json.loads(to_json(specs))


def _find(command: str | os.PathLike[str] | None) -> str:
    name = os.fspath(command or os.environ.get("PLUGINART") or "pluginart")
    path = shutil.which(name)
    if path is None:
        text = f"cannot find the program {name!r}: put pluginart on PATH, or name it in PLUGINART or command="
        raise RpcError(Code.NOT_FOUND, text, not_started=True)
    return os.path.abspath(path)
