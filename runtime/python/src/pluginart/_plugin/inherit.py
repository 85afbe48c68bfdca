"""The connection that a host gives a plugin's process."""

import contextlib
import os
import socket
import stat

from .. import _fork, _logging
from .._wire.transport import PipeTransport, SocketTransport, Transport

_TRANSPORT, _MEMORY = "PLUGINART_TRANSPORT", "PLUGINART_SHM_FD"


def _status(number: str) -> os.stat_result | None:
    try:
        return os.fstat(int(number))
    except (OSError, ValueError, OverflowError):
        return None


def _descriptors() -> dict[int, os.stat_result]:
    """Return the socket and then the shared memory, as far as they are there. Other files may have their numbers."""
    found = {}
    for number, is_expected in (
        (os.environ.get(_TRANSPORT, "").removeprefix("fd:"), stat.S_ISSOCK),
        (os.environ.get(_MEMORY, ""), stat.S_ISREG),
    ):
        if (status := _status(number)) is None or not is_expected(status.st_mode):
            break
        found[int(number)] = status
    return found


class _Untaken:
    """Keeps the descriptors from the children that the program starts before `main`."""

    def __init__(self) -> None:
        self.descriptors = _descriptors()
        for descriptor in self.descriptors:
            os.set_inheritable(descriptor, False)
        _fork.register(self)

    def disown(self) -> None:
        for descriptor, status in self.descriptors.items():
            if (now := _status(str(descriptor))) and os.path.samestat(status, now):
                _fork.blank(descriptor)


_untaken = _Untaken()
_early = _TRANSPORT in os.environ
if _early:
    _logging.begin_early()


def take() -> Transport | None:
    """Return the connection, or None if no host started this process, and leave no trace of it for children."""
    descriptors = list(_descriptors())
    setting = os.environ.pop(_TRANSPORT, "")
    os.environ.pop(_MEMORY, None)
    if not setting:
        return None
    if not _early:
        _logging.begin_early()
    if setting == "stdio":
        transport = PipeTransport(os.dup(0), os.dup(1))
        _fork.blank(0)
        os.dup2(2, 1)
        return transport
    kind, _, number = setting.partition(":")
    if kind != "fd" or not number.isdecimal():
        raise ValueError(f"{_TRANSPORT} is {setting!r}, not fd:N or stdio")
    if not descriptors:
        raise ValueError(
            f"descriptor {number}, the connection to the host, did not reach this program: a launcher in between"
            ' closed it. Start the program directly, or set transport = "stdio" in the manifest'
        )
    for memory in descriptors[1:]:
        with contextlib.suppress(OSError):
            os.close(memory)
    os.set_inheritable(descriptors[0], False)
    return SocketTransport(socket.socket(fileno=descriptors[0]))
