"""Waiting for hosts on a socket, as under a debugger."""

import contextlib
import itertools
import logging
import os
import secrets
import signal
import socket
import sys
import time
from functools import partial
from pathlib import Path
from typing import NoReturn

from .._errors import RpcError
from .._wire.transport import SocketTransport
from .server import Server

_HANDSHAKE_SECONDS = 10.0
_log = logging.getLogger("pluginart")


def listen_path(arguments: list[str]) -> str:
    for argument, following in itertools.pairwise([*arguments, ""]):
        name, _, value = argument.partition("=")
        if name == "--listen":
            return value or following
    return ""


def listen(server: Server, path: Path) -> NoReturn:
    """Serve one host after another on a socket, as under a debugger."""
    token = secrets.token_hex(16)
    terminated = False

    def terminate(*_: object) -> NoReturn:
        nonlocal terminated
        terminated = True  # The exception is lost if it lands in a finalizer.
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, terminate)
    with contextlib.ExitStack() as cleanup:
        listener, address = _bind(path, cleanup)
        listener.settimeout(0.5)  # Windows delivers no Ctrl-C during a wait.
        hint = "Run the host with this variable; before the second = stands the plugin's name in the manifest."
        print(f"{program_name()} is waiting for a host. {hint}", file=sys.stderr)
        print(f"PLUGINART_ATTACH={program_name()}={token}@{address}", flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            while not terminated:
                with contextlib.suppress(TimeoutError):
                    _attach(server, listener.accept()[0], token)
    sys.exit(0)


def _bind(path: Path, cleanup: contextlib.ExitStack) -> tuple[socket.socket, str]:
    if not hasattr(socket, "AF_UNIX"):  # As on Windows. The token keeps other users out.
        listener = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
        return listener, f"127.0.0.1:{listener.getsockname()[1]}"
    listener = cleanup.enter_context(socket.socket(socket.AF_UNIX))
    umask = os.umask(0o177)
    try:
        listener.bind(str(path))
    except OSError as error:
        raise OSError(f"listen on {path}: {error}") from None
    finally:
        os.umask(umask)
    cleanup.callback(path.unlink, missing_ok=True)
    listener.listen()
    return listener, str(path.absolute())


def program_name() -> str:
    program = Path(sys.argv[0]).absolute()
    return program.parent.name if program.stem == "__main__" else program.name.removesuffix(".py")


def _attach(server: Server, client: socket.socket, token: str) -> None:
    if client.family == socket.AF_INET:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection = server.connect(SocketTransport(client))
    connection.timers.set(client, time.monotonic() + _HANDSHAKE_SECONDS, lambda: connection.close("no handshake"))
    try:
        connection.accept(token)
    except RpcError as error:
        _log.warning("refused a host: %s", error)
        return
    connection.timers.cancel(client)
    server.runner.attend(partial(server.serve, connection))
    connection.close("the plugin has stopped")
