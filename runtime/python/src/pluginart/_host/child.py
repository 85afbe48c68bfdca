"""The `pluginart serve` process."""

import os
import socket
import subprocess
import sys
import threading
from collections.abc import Callable

from .._conn.connection import Connection
from .._conn.dispatch import Dispatcher
from .._errors import Code, RpcError
from .._wait import Loop
from .._wire import protocol
from .._wire.transport import PipeTransport, SocketTransport, Transport

_HANDSHAKE_SECONDS = 30.0
_EXIT_SECONDS = 5.0


class Child:
    """The serve process and the connection to it."""

    def __init__(self, argv: list[str], dispatcher: Dispatcher, loop: Loop) -> None:
        errors, their_errors = os.pipe()
        try:
            self.process, transport = _launch(argv, their_errors)
        except OSError as error:
            os.close(errors)
            raise RpcError(Code.UNAVAILABLE, f"start {argv[0]}: {error}", not_started=True) from None
        finally:
            os.close(their_errors)
        self._loop = loop
        self.stderr = os.fdopen(errors, "rb")
        self.logs: threading.Thread | None = None
        self.connection = Connection(transport, dispatcher, is_host=True)

    def shake_hands(self, stray: Callable[[bytes], None]) -> None:
        watchdog = threading.Timer(_HANDSHAKE_SECONDS, self.process.kill)
        watchdog.start()
        try:
            self.connection.dial(protocol.MAX_MESSAGE, stray).start()
        finally:
            watchdog.cancel()

    def stop(self, patience: float) -> None:
        try:
            if patience:
                self.connection.goodbye("the host is closing")
                self.connection.done.wait(patience)
        finally:
            self.connection.close("the host is closed")
            try:
                self.process.wait(_EXIT_SECONDS)
            except subprocess.TimeoutExpired:
                self.process.kill()
                self.process.wait()
            self.connection.dispatcher.configurations.close()
            self._loop.close()
        if self.logs:
            self.logs.join(_EXIT_SECONDS)


def _launch(argv: list[str], stderr: int) -> tuple["subprocess.Popen[bytes]", Transport]:
    """Start the child apart from the terminal, so that on Ctrl-C the host decides when it stops."""
    if sys.platform == "win32":
        their_input, writer = os.pipe()
        reader, their_output = os.pipe()
        try:
            process = subprocess.Popen(
                argv,
                stdin=their_input,
                stdout=their_output,
                stderr=stderr,
                env={**os.environ, "PLUGINART_TRANSPORT": "stdio"},
                creationflags=subprocess.CREATE_NEW_PROCESS_GROUP,
            )
        except OSError:
            os.close(reader)
            os.close(writer)
            raise
        finally:
            os.close(their_input)
            os.close(their_output)
        return process, PipeTransport(reader, writer)
    ours, theirs = socket.socketpair()
    with ours, theirs:
        process = subprocess.Popen(
            argv,
            stdin=subprocess.DEVNULL,
            stdout=stderr,
            stderr=stderr,
            env={**os.environ, "PLUGINART_TRANSPORT": f"fd:{theirs.fileno()}"},
            pass_fds=[theirs.fileno()],
            start_new_session=True,
        )
        return process, SocketTransport(ours.dup())
