"""One `pluginart serve` process."""

import io
import logging
import os
import socket
import subprocess
import sys
import threading
from collections import deque

from .. import _fork, _logging
from .._conn.connection import Connection
from .._conn.dispatch import Dispatcher
from .._errors import Code, RpcError
from .._threads import spawn
from .._wire import protocol
from .._wire.transport import PipeTransport, SocketTransport, Transport

_HANDSHAKE_SECONDS = 30.0
_EXIT_SECONDS = 5.0
_MAX_LINE = 1 << 20
_TAIL_LINES = 20


class Child:
    """The serve process, the connection to it, and its log."""

    def __init__(self, argv: list[str], folder: str | None, dispatcher: Dispatcher, logger: logging.Logger) -> None:
        self._logger = logger
        self._tail: deque[str] = deque(maxlen=_TAIL_LINES)
        with _fork.no_fork:
            errors, their_errors = os.pipe()
            self._stderr = io.FileIO(errors)  # A buffered file has a lock, which a fork would leave held.
            try:
                self._process, transport = _launch(argv, folder, their_errors)
            except OSError as error:
                self._stderr.close()
                raise RpcError(Code.UNAVAILABLE, f"start {argv[0]}: {error}", not_started=True) from None
            finally:
                os.close(their_errors)
            self.connection = Connection(transport, dispatcher, is_host=True)
            _fork.register(self)
        self.connection.crash_log = logger
        self._logs = spawn("logs", self._forward)

    def shake_hands(self) -> None:
        watchdog = threading.Timer(_HANDSHAKE_SECONDS, self._process.kill)
        watchdog.daemon = True
        watchdog.start()
        try:
            self.connection.dial(protocol.MAX_MESSAGE, self._log).start()
        finally:
            watchdog.cancel()

    def reap(self) -> None:
        """End the connection, wait for the process to follow, and release what it held."""
        self.connection.close("the host is closed")
        try:
            self._process.wait(_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self.connection.dispatcher.configurations.close()
        self._logs.join(_EXIT_SECONDS)

    def epitaph(self, reason: str) -> str:
        """Say how the process ended, with the last that it logged."""
        return "\n".join([f"pluginart serve ended with status {self._process.returncode}: {reason}", *self._tail])

    def disown(self) -> None:
        self._process.returncode = 0  # It is not this process's to wait for.
        if not self._stderr.closed:
            _fork.blank(self._stderr.fileno())

    def _log(self, data: bytes) -> None:
        self._tail.append(_logging.relog(self._logger, protocol.to_text(data).rstrip()))

    def _forward(self) -> None:
        rest = b""
        with self._stderr:
            while data := self._stderr.read(1 << 16):
                *lines, rest = (rest + data).split(b"\n")
                if len(rest) > _MAX_LINE:
                    lines, rest = [*lines, rest], b""
                for line in lines:
                    self._log(line)
        if rest:
            self._log(rest)


def _launch(argv: list[str], folder: str | None, stderr: int) -> tuple["subprocess.Popen[bytes]", Transport]:
    """Start the child apart from the terminal, so that on Ctrl-C the host decides when it stops."""
    if sys.platform == "win32":
        their_input, writer = os.pipe()
        reader, their_output = os.pipe()
        try:
            process = subprocess.Popen(
                argv,
                cwd=folder,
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
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=stderr,
            stderr=stderr,
            env={**os.environ, "PLUGINART_TRANSPORT": f"fd:{theirs.fileno()}"},
            pass_fds=[theirs.fileno()],
            start_new_session=True,
        )
        return process, SocketTransport(ours.dup())
