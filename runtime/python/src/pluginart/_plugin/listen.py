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
        print(f"{program_name()} is waiting for a host. {hint}", file=sys.stderr)
        print(f"PLUGINART_ATTACH={program_name()}={token}@{path.absolute()}", flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            while True:
                _attach(server, listener.accept()[0], token)
    sys.exit(0)


def program_name() -> str:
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
    server.runner.attend(partial(server.serve, connection))
    connection.close("the plugin has stopped")
