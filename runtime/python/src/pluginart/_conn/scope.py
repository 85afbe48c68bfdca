"""What travels with a call: its deadline, metadata and concerns, held in a context variable."""

import contextlib
import math
import threading
import time
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field, replace

from .. import _arguments
from .._errors import copy_of
from .._threads import before_blocking
from .exchange import Served


@dataclass(slots=True)
class Scope:
    """Never changed once set. `concerns` takes those of the calls made in the scope."""

    call: Served | None = None
    deadline: float = math.inf
    metadata: Mapping[str, str] = field(default_factory=dict)
    concerns: list[str] | None = None
    call_deadline: float = math.inf

    def live_call(self) -> Served | None:
        """Return the handler's call. Tasks that outlive their handler are outside any call."""
        return None if self.call is None or self.call.returned else self.call

    def ends(self) -> float:
        return min(self.deadline, self.call_deadline) if self.live_call() else self.deadline


_OUTSIDE = Scope()
current: ContextVar[Scope] = ContextVar("pluginart.scope", default=_OUTSIDE)


@contextlib.contextmanager
def _within(scope: Scope) -> Iterator[None]:
    outer = current.get()
    current.set(scope)
    try:
        yield
    finally:
        current.set(outer)  # A generator may be closed in another context, where reset fails.


def metadata() -> dict[str, str]:
    """Return a copy of the metadata of the current call, with what `with_metadata` added."""
    return dict(current.get().metadata)


def with_metadata(key: str, value: str) -> contextlib.AbstractContextManager[None]:
    """Make the calls in a `with` block, and the calls they cause, carry the key and value."""
    if not isinstance(key, str) or not isinstance(value, str):
        raise TypeError(f"metadata is text, and {key!r}: {value!r} is not")
    scope = current.get()
    return _within(replace(scope, metadata={**scope.metadata, key: value}))


def with_timeout(seconds: float) -> contextlib.AbstractContextManager[None]:
    """Give the calls in a `with` block one deadline. An earlier one still counts."""
    scope = current.get()
    return _within(
        replace(scope, deadline=min(scope.deadline, time.monotonic() + _arguments.seconds("the timeout", seconds)))
    )


def time_left() -> float | None:
    """Return the seconds until the current deadline, or None if there is none."""
    deadline = current.get().ends()
    return None if deadline == math.inf else max(0.0, deadline - time.monotonic())


def add_concern(text: str) -> None:
    """Attach a free-text finding to the current handler's reply. Outside one it does nothing."""
    if call := current.get().live_call():
        call.concerns.append(str(text))


@contextlib.contextmanager
def collect_concerns() -> Iterator[list[str]]:
    """Gather the concerns of the calls made in a `with` block into the list that it gives.

    Concerns of calls made inside a handler join its reply, unless the handler collects them.
    """
    concerns: list[str] = []
    with _within(replace(current.get(), concerns=concerns)):
        yield concerns


def caller() -> str:
    """Return the name of the plugin whose call a host's handler or interceptor is serving, or "" outside one."""
    call = current.get().live_call()
    return call.header.plugin if call and call.connection.is_host else ""


def canceled() -> bool:
    """Report whether the current handler's caller has given up or run out of time."""
    call = current.get().call
    return call is not None and call.error is not None and not call.forked


def sleep(seconds: float) -> None:
    """Block like `time.sleep`, but raise RpcError as soon as the current call is cancelled."""
    before_blocking()
    call = current.get().live_call()
    if call is None:
        time.sleep(seconds)
        return
    call.cancellation().wait(min(seconds, threading.TIMEOUT_MAX))
    if call.error is not None:
        raise copy_of(call.error)
