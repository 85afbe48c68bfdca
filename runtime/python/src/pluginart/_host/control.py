"""Asking `pluginart serve` about its plugins, and telling it what to do with them."""

import contextlib
import json
import math
import os
from collections.abc import AsyncIterator, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from .._client import Conn, call_own
from .._conn.connection import Connection
from .._contract import ServiceInfo
from .._errors import Code, RpcError
from .._wait import drive

FEATURE = "control"


@dataclass(frozen=True)
class InstanceStatus:
    """One instance of a plugin at one moment. Only a remote plugin's has an `address`."""

    state: str
    address: str
    pid: int
    run: int
    in_flight: int


@dataclass(frozen=True)
class Status:
    """A plugin at one moment. `state` is ready, starting, restarting, idle, failed or stopped."""

    name: str
    state: str
    version: str
    pid: int
    run: int
    restarts: int
    in_flight: int
    last_error: RpcError | None
    instances: tuple[InstanceStatus, ...]


@dataclass(frozen=True)
class Event:
    """A step in a plugin's life. `kind` is started, start_failed, exited, stopped, failed, reloaded or removed."""

    time: datetime
    plugin: str
    kind: str
    pid: int
    run: int
    error: RpcError | None


def error_of(keys: Mapping[str, Any]) -> RpcError:
    error = RpcError(Code(keys["code"]), keys["message"])
    error.plugin = keys["plugin"]
    return error


def event_of(message: bytes) -> Event:
    e = json.loads(message)
    error = e["error"] and error_of(e["error"])
    return Event(datetime.fromisoformat(e["time"]), e["plugin"], e["kind"], e["pid"], e["run"], error)


def _status_of(s: Mapping[str, Any]) -> Status:
    instances = (InstanceStatus(i["state"], i["address"], i["pid"], i["run"], i["in_flight"]) for i in s["instances"])
    error = s["last_error"] and error_of(s["last_error"])
    numbers = s["pid"], s["run"], s["restarts"], s["in_flight"]
    return Status(s["name"], s["state"], s["version"], *numbers, error, tuple(instances))


def service_keys(service: ServiceInfo) -> dict[str, str]:
    if not isinstance(service, ServiceInfo):
        raise TypeError(f"{service!r} does not name a service: use a generated constant, such as GREETER_INFO")
    return {"name": service.name, "hash": service.contract.hash, "descriptor": service.contract.descriptor}


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(f'a spec holds what a manifest does, with durations such as "5s", and not {value!r}')


def to_json(keys: object) -> bytes:
    return json.dumps(keys, default=_plain, allow_nan=False).encode()


def need_control(connection: Connection) -> None:
    if FEATURE not in connection.peer.features:
        text = "the pluginart program is older than this runtime, and only passes calls on: upgrade it"
        raise RpcError(Code.UNIMPLEMENTED, text, not_started=True)


async def ask(conn: Conn, name: str, blocking: bool, **keys: object) -> Any:
    """Call a method of serve, about `conn`'s plugin or the whole host."""
    need_control(await conn._line.connect(math.inf, blocking))
    return json.loads(await call_own(Conn(conn._line, conn._plugin), None, name, to_json(keys), None, blocking))


class Plugin(Conn):
    """The connection to a plugin, whichever processes serve it. Each method has an `_async` twin."""

    @property
    def name(self) -> str:
        return self._plugin

    def __repr__(self) -> str:
        return f"Plugin({self.name!r})"

    def status(self) -> Status:
        """Return the plugin's state now. It starts nothing."""
        return _status_of(drive(ask(self, "$status", True)))

    async def status_async(self) -> Status:
        return _status_of(await ask(self, "$status", False))

    def describe(self) -> dict[str, str]:
        """Return the contract hash of each service that the plugin serves, without starting it if that is cached."""
        return {service["name"]: service["hash"] for service in drive(ask(self, "$describe", True))}

    async def describe_async(self) -> dict[str, str]:
        return {service["name"]: service["hash"] for service in await ask(self, "$describe", False)}

    def reload(self) -> None:
        """Replace the plugin's processes without losing a call, whether or not anything has changed."""
        drive(ask(self, "$reload", True))

    async def reload_async(self) -> None:
        await ask(self, "$reload", False)

    def revive(self) -> None:
        """Start the instances that are idle or failed, with a full restart budget, and wait until they are ready."""
        drive(ask(self, "$revive", True))

    async def revive_async(self) -> None:
        await ask(self, "$revive", False)

    @contextlib.contextmanager
    def pin(self) -> Iterator[Conn]:
        """Give a `with` block a connection to one process. Once that is gone, calls fail as UNAVAILABLE."""
        name = drive(ask(self, "$pin", True))
        try:
            yield self._pinned(name)
        finally:
            with contextlib.suppress(RpcError):  # Then serve has gone, and the pin with it.
                drive(ask(Conn(self._line, name), "$unpin", True))

    @contextlib.asynccontextmanager
    async def pin_async(self) -> AsyncIterator[Conn]:
        name = await ask(self, "$pin", False)
        try:
            yield self._pinned(name)
        finally:
            with contextlib.suppress(RpcError):
                await ask(Conn(self._line, name), "$unpin", False)

    def _pinned(self, name: str) -> Conn:
        return Conn(self._line, self._plugin, self._config, self._interceptors, name)
