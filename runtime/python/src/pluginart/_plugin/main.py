"""A plugin's process, from the connection that it inherits to its exit."""

import contextlib
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from .. import _logging
from .._errors import RpcError
from .._service import Service
from .._threads import spawn
from .._wait import Loop
from .._wire.transport import PipeTransport, SocketTransport, Transport
from .listen import listen, listen_path, program_name
from .server import Server

_EXIT_SECONDS = 1.25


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
        if path := listen_path(sys.argv[1:]):
            listen(server, Path(path))
    except (OSError, ValueError, RpcError) as error:
        sys.exit(f"pluginart: {error}")
    print(
        f"{program_name()} is a pluginart plugin: a host starts it, not a person. It serves",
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
