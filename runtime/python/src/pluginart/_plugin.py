"""The plugin's side: serving a host, and calling it."""

import contextlib
import itertools
import logging
import os
import secrets
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from . import _logging, _scope
from ._client import Conn
from ._connection import Connection
from ._dispatch import Dispatcher, Hook
from ._errors import Code, RpcError
from ._service import Service
from ._threads import spawn
from ._transport import PipeTransport, SocketTransport, Transport
from ._wait import Loop, drive

_EXIT_SECONDS = 1.25
_HANDSHAKE_SECONDS = 10.0
_log = logging.getLogger("pluginart")
_serving: list[Connection] = []


def _connection() -> Connection:
    call = _scope.current.get().call
    if call is not None and not call.connection.is_host:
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


def main(
    *services: Service,
    max_concurrency: int | None = None,
    on_start: Callable[[], object] | None = None,
    on_stop: Callable[[], object] | None = None,
) -> NoReturn:
    """Serve the host that started this program, and exit when it is done or gone.

    At most `max_concurrency` handlers run at once, nested calls aside. `on_start` runs before the
    first call and `on_stop` after the last; each may be plain or async, and may call the host.
    """
    server = Server(services, Loop(), max_concurrency, on_start, on_stop)
    server.dispatcher()  # Refuses bad arguments before anything else happens.
    setting = os.environ.pop("PLUGINART_TRANSPORT", "")
    try:
        if setting:
            sys.exit(_serve_parent(server, _inherit(setting)))
        if path := _listen_path(sys.argv[1:]):
            _listen(server, Path(path))
    except (OSError, ValueError, RpcError) as error:
        sys.exit(f"pluginart: {error}")
    print(
        f"{_program_name()} is a pluginart plugin: a host starts it, not a person. It serves",
        *(f"  {service.info.name}  ({service.info.contract.hash})" for service in services),
        f"\nTo call it:   pluginart add {sys.argv[0]}, then pluginart call",
        f"To debug it:  {sys.argv[0]} --listen SOCKET",
        sep="\n",
        file=sys.stderr,
    )
    sys.exit(2)


def _inherit(setting: str) -> Transport:
    if (memory := os.environ.pop("PLUGINART_SHM_FD", "")).isdecimal():
        with contextlib.suppress(OSError):
            os.close(int(memory))
    kind, _, number = setting.partition(":")
    if setting == "stdio":
        descriptors = [os.dup(0), os.dup(1)]
        _point_at_null([0], inheritable=True)
        os.dup2(2, 1)
        transport: Transport = PipeTransport(*descriptors)
    elif kind == "fd" and number.isdecimal():
        descriptors = [int(number)]
        os.set_inheritable(descriptors[0], False)
        transport = SocketTransport(socket.socket(fileno=descriptors[0]))
    else:
        raise ValueError(f"PLUGINART_TRANSPORT is {setting!r}, not fd:N or stdio")
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=lambda: _leave_parent(descriptors))
    return transport


def _leave_parent(descriptors: list[int]) -> None:
    """Keep a forked child from hiding this process's death from the host, and let SIGTERM end it."""
    if descriptors:
        _point_at_null(descriptors, inheritable=False)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        descriptors.clear()  # In the child's own children the numbers may mean other files.


def _point_at_null(descriptors: list[int], *, inheritable: bool) -> None:
    with open(os.devnull, "rb") as null:
        for descriptor in descriptors:
            os.dup2(null.fileno(), descriptor, inheritable)


def _serve_parent(server: Server, transport: Transport) -> int:
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(line_buffering=True)
    _logging.send_to_host()
    connection = server.connect(transport)
    status = [1]
    greeted = threading.Event()

    def leave() -> None:
        greeted.wait()
        connection.callee.draining = True  # Before the host can hear of it.
        connection.goodbye("the plugin was asked to stop")
        connection.leaving.set()

    def exit_soon() -> None:
        connection.done.wait()
        time.sleep(_EXIT_SECONDS)
        os._exit(status[0])  # Stuck hooks and the program's own threads must not keep it alive.

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, lambda *_: None)  # SIG_IGN would pass on to children.
        signal.signal(signal.SIGTERM, lambda *_: spawn("goodbye", leave))
    spawn("exit", exit_soon)
    connection.accept()
    greeted.set()
    if server.serve(connection):
        status[0] = 0
    return status[0]


def _listen_path(arguments: list[str]) -> str:
    for argument, following in itertools.pairwise([*arguments, ""]):
        name, _, value = argument.partition("=")
        if name == "--listen":
            return value or following
    return ""


def _listen(server: Server, path: Path) -> NoReturn:
    """Serve one host after another on a Unix socket, as under a debugger."""
    token = secrets.token_hex(16)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with socket.socket(socket.AF_UNIX) as listener, contextlib.ExitStack() as cleanup:
        umask = os.umask(0o177)
        try:
            listener.bind(str(path))
        except OSError as error:
            raise OSError(f"listen on {path}: {error}") from None
        finally:
            os.umask(umask)
        cleanup.callback(path.unlink, missing_ok=True)
        listener.listen()
        hint = "Run the host with this variable; before the second = stands the plugin's name in the manifest."
        print(f"{_program_name()} is waiting for a host. {hint}", file=sys.stderr)
        print(f"PLUGINART_ATTACH={_program_name()}={token}@{path.absolute()}", flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            while True:
                _attach(server, listener.accept()[0], token)
    sys.exit(0)


def _program_name() -> str:
    program = Path(sys.argv[0]).absolute()
    return program.parent.name if program.stem == "__main__" else program.name.removesuffix(".py")


def _attach(server: Server, client: socket.socket, token: str) -> None:
    connection = server.connect(SocketTransport(client))
    connection.timers.set(client, time.monotonic() + _HANDSHAKE_SECONDS, lambda: connection.close("no handshake"))
    try:
        connection.accept(token)
    except RpcError as error:
        _log.warning("refused a host: %s", error)
        return
    connection.timers.cancel(client)
    server.serve(connection)
