"""The handlers that a callee builds from configurations."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from .._errors import Code, CodecError, RpcError, handler_error, summary
from .._runner import Runner
from .._service import Service
from .._threads import before_blocking
from .._wire import protocol
from .callee import Incoming

_MAX_BYTES = 128 << 20
EMPTY_TABLE = bytes([8, 0, 0, 0, 4, 0, 4, 0, 4, 0, 0, 0])


@dataclass(eq=False)
class Prepared:
    """A configuration, with its handler once that is built. An `assumed` one is a default that nobody prepared."""

    service: Service
    token: int
    table: bytes
    assumed: bool
    lifetime: float = 0.0
    handler: object = None
    release: Callable[[], object] | None = None
    users: int = 0
    dropped: bool = False
    building: threading.Lock = field(default_factory=threading.Lock)


class Configurations:
    """The handlers that a connection's configurations select, least recently used first."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._lock = threading.Lock()
        self._entries: dict[tuple[Service, int], Prepared] = {}

    def use(self, service: Service, call: Incoming, table: bytes | None) -> Prepared:
        """Hold the call's configuration until the call returns. With a table, add it if it is new."""
        token = call.header.config
        evicted = []
        with self._lock:
            entry = self._entries.get((service, token))
            if entry is None and table is None and token:
                raise RpcError(Code.CONFIG_EXPIRED, "the configuration is not prepared", not_started=True)
            if entry is None or (table is not None and table != entry.table and entry.assumed):
                evicted = self._room_for(len(table or b"")) + ([entry] if entry else [])
                entry = Prepared(service, token, EMPTY_TABLE if table is None else table, assumed=table is None)
                entry.lifetime = call.header.lifetime / 1000 if token else 0
            elif table is not None and table != entry.table:
                raise RpcError(Code.INVALID_ARGUMENT, f"token {token} already stands for another configuration")
            entry.users += 1
            self._entries.pop((service, token), None)
            self._entries[service, token] = entry
        call.cleanups.append(partial(self._leave, entry, call))
        for old in evicted:
            self._drop(old, call)
        return entry

    def _room_for(self, size: int) -> list[Prepared]:
        """Choose the configurations to drop for a new one: those unused for longest, but never a default."""
        count = len(self._entries) + 1
        size += sum(len(entry.table) for entry in self._entries.values())
        unused = (entry for entry in self._entries.values() if entry.token and not entry.users)
        chosen = []
        while count > protocol.MAX_CONFIGS or (count > 1 and size > _MAX_BYTES):
            if (entry := next(unused, None)) is None:
                raise RpcError(Code.RESOURCE_EXHAUSTED, "too many configurations are in use", not_started=True)
            chosen.append(entry)
            count, size = count - 1, size - len(entry.table)
        return chosen

    def handler(self, entry: Prepared) -> object:
        """Build the handler once, however many calls race. This blocks."""
        if entry.handler is None:
            before_blocking()
            with entry.building:
                try:
                    if entry.handler is None:
                        entry.handler = self._build(entry)
                except BaseException:
                    with self._lock:  # Before the caller hears of it, and tries the token.
                        self._forget(entry)
                    raise
        return entry.handler

    def _forget(self, entry: Prepared) -> None:
        entry.dropped = True
        if self._entries.get((entry.service, entry.token)) is entry:
            del self._entries[entry.service, entry.token]

    def _build(self, entry: Prepared) -> object:
        try:
            built: Any = self._runner.resolve(entry.service.build(entry.table))
            if isinstance(built, contextlib.AbstractAsyncContextManager):
                handler = self._runner.resolve(built.__aenter__())
                entry.release = lambda: self._runner.resolve(built.__aexit__(None, None, None))
            elif isinstance(built, contextlib.AbstractContextManager):
                handler = built.__enter__()
                entry.release = lambda: built.__exit__(None, None, None)
            elif built is None:
                text = f"the function that builds a handler of {entry.service.info.name} gave none"
                raise RpcError(Code.INTERNAL, f"{text}; is a return missing?")
            else:
                return built
            return built if handler is None else handler
        except RpcError as error:
            raise handler_error(error) from None
        except CodecError as error:
            raise RpcError(Code.INVALID_ARGUMENT, f"configuration of {entry.service.info.name}: {error}") from None
        except Exception as error:
            text = f"configuration rejected: {summary(error)}"
            raise RpcError(Code.INVALID_ARGUMENT, text, from_handler=True) from None

    def _leave(self, entry: Prepared, call: Incoming) -> None:
        with self._lock:
            entry.users -= 1
            if entry.users:
                return
        if entry.dropped or entry.handler is None:
            self._drop(entry, call)
        elif entry.lifetime:
            expire = partial(self._drop, entry, call, only_unused=True)
            call.connection.timers.set(entry, time.monotonic() + entry.lifetime, expire)

    def _drop(self, entry: Prepared, call: Incoming, *, only_unused: bool = False) -> None:
        with self._lock:
            if only_unused and entry.users:
                return
            self._forget(entry)
            if entry.users:
                return
        call.connection.timers.cancel(entry)
        if entry.release:
            self._runner.submit(partial(self._release, entry), call.connection.pool)

    def _release(self, entry: Prepared) -> None:
        with self._lock:
            release, entry.release = entry.release, None
        try:
            if release:
                release()
        except BaseException:
            logging.getLogger("pluginart").exception("releasing a configuration failed")

    def close(self) -> None:
        """Release every handler. This blocks."""
        with self._lock:
            entries = list(self._entries.values())
            self._entries.clear()
        for entry in entries:
            self._release(entry)
