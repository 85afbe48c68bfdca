"""A plugin's process, from the connection that it inherits to its exit."""

import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NoReturn

from .. import _logging
from .._arguments import flag, seconds
from .._conn.connection import Connection
from .._errors import RpcError
from .._intercept import Interceptor
from .._runner import OneThread, Runner
from .._service import Service
from .._threads import spawn
from .._wire.transport import Transport
from . import inherit
from .listen import listen, listen_path, program_name
from .server import Server

_EXIT_SECONDS = 1.25


def main(
    *services: Service,
    version: str = "",
    max_concurrency: int | None = None,
    max_block: float = 300.0,
    main_thread: bool = False,
    on_start: Callable[[], object] | None = None,
    on_stop: Callable[[], object] | None = None,
    service_interceptors: Sequence[Interceptor] = (),
    client_interceptors: Sequence[Interceptor] = (),
) -> NoReturn:
    """Serve the host that started this program, and exit when it is done or gone.

    At most `max_concurrency` handlers run at once, nested calls aside. With `main_thread`, handlers
    and hooks all run on the calling thread. `on_start` runs before the first call and `on_stop`
    after the last; each may be plain or async, and may call the host. The interceptors run around
    the calls that are served, and those that are made. While code that uses the CPU keeps the
    interpreter lock, the host waits up to `max_block` seconds before it takes the plugin for frozen.
    """
    if seconds("max_block", max_block) < 0:
        raise ValueError("max_block must be a number of seconds")
    version = str(version or getattr(sys.modules.get("__main__"), "__version__", ""))
    hello = {"version": version, "max_block_ms": int(min(max_block, 1e9) * 1000)}
    runner = OneThread() if flag("main_thread", main_thread) else Runner()
    server = Server(
        services, runner, max_concurrency, on_start, on_stop, service_interceptors, client_interceptors, hello
    )
    server.dispatcher()  # Refuses bad arguments before anything else happens.
    try:
        if transport := inherit.take():
            sys.exit(_serve_parent(server, transport))
        if "--version" in sys.argv[1:]:
            print(program_name(), version or "(no version)")
            sys.exit(0)
        if path := listen_path(sys.argv[1:]):
            listen(server, Path(path))
    except (OSError, ValueError, RpcError) as error:
        sys.exit(f"{program_name()}: {error}")
    title = f"{program_name()} {version}".rstrip()
    print(
        f"{title} is a pluginart plugin: the application that it extends starts it.",
        "To use it, install it as that application's manual says. It serves",
        *(f"  {service.info.name}  ({service.info.contract.hash})" for service in services),
        f"\nIts author can debug it with:  {sys.argv[0]} --listen SOCKET",
        "\nIf a host did start it, a launcher in between dropped PLUGINART_TRANSPORT from the environment:"
        " start the program directly, or have the launcher pass that variable on.",
        sep="\n",
        file=sys.stderr,
    )
    sys.exit(2)


def _serve_parent(server: Server, transport: Transport) -> int:
    _logging.send_to_host()
    connection = server.connect(transport)
    status = [1]
    greeted = threading.Event()

    def exit_without_host() -> None:
        connection.done.wait()
        time.sleep(_EXIT_SECONDS)
        with contextlib.suppress(OSError):
            os.write(2, b"the host is gone, so this process ends without waiting for its hooks and threads\n")
        os._exit(status[0])

    on_main_thread = threading.current_thread() is threading.main_thread()
    if on_main_thread:
        _catch_signals(partial(_leave, connection, greeted))
    spawn("exit", exit_without_host)
    connection.accept()
    greeted.set()
    if server.runner.attend(partial(server.serve, connection)):
        status[0] = 0
    # The connection stays open through atexit hooks and the program's threads. The host bounds those
    # by shutdown_timeout, and its death still ends them.
    if on_main_thread:
        spawn("stragglers", _name_stragglers)
    else:
        connection.close("the plugin has stopped")
    return status[0]


def _catch_signals(leave: Callable[[], None]) -> None:
    first = threading.Lock()

    def terminate(*_: object) -> None:
        if first.acquire(blocking=False):
            spawn("goodbye", leave)

    signal.signal(signal.SIGINT, lambda *_: None)  # SIG_IGN would pass on to children.
    signal.signal(signal.SIGTERM, terminate)
    if sys.platform == "win32":
        return

    # Handlers run only on the main thread, which sleeps on if the signal reaches another thread, or
    # comes just before it sleeps. The wake-up descriptor hears of it in any case.
    heard, told = os.pipe()
    os.set_blocking(told, False)
    if (earlier := signal.set_wakeup_fd(told, warn_on_full_buffer=False)) != -1:
        signal.set_wakeup_fd(earlier)

    def watch() -> None:
        while numbers := os.read(heard, 64):
            if signal.SIGTERM in numbers and signal.getsignal(signal.SIGTERM) is terminate:
                terminate(signal.SIGTERM, None)

    def in_child() -> None:
        if (current := signal.set_wakeup_fd(-1)) != told:
            signal.set_wakeup_fd(current)
        if signal.getsignal(signal.SIGTERM) is terminate:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)

    spawn("signals", watch)
    os.register_at_fork(after_in_child=in_child)


def _leave(connection: Connection, greeted: threading.Event) -> None:
    greeted.wait()
    connection.callee.draining = True  # Before the host can hear of it.
    connection.goodbye("the plugin was asked to stop")
    connection.leaving.set()


def _name_stragglers() -> None:
    """Say what holds up the exit, since the host can only say that something did."""
    time.sleep(1)
    names = [thread.name for thread in threading.enumerate() if thread.is_alive() and not thread.daemon]
    if names := [name for name in names if name not in (threading.main_thread().name, threading.current_thread().name)]:
        print("waiting for threads that are not daemons:", ", ".join(names), file=sys.stderr)
