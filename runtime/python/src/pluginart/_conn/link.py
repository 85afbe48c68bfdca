"""What the calls of a connection need from it."""

import logging
from typing import Protocol

from .._errors import RpcError
from .._threads import Job, Pool, Timers
from .._wire.protocol import Hello
from .._wire.writer import Writer


class Link(Protocol):
    """A connection as its calls see it. `error` is set once it has ended.

    Only a host has a `crash_log`. The stack of a handler's exception goes there, and not to the peer.
    """

    is_host: bool
    peer: Hello
    max_message: int
    error: RpcError | None
    writer: Writer
    pool: Pool
    timers: Timers
    crash_log: logging.Logger | None

    def respond(self, data: bytes) -> None:
        """Send frames that the peer caused, unless it has stopped reading."""

    def run_inline(self, job: Job) -> None:
        """Have the reading thread, which is the calling one, run the job after this frame."""
