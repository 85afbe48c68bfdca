"""Waiting that serves blocking and async code alike.

Call logic is written once, as coroutines with a `blocking` argument. When it is true they wait
on locks and never suspend, so `drive` runs them with no event loop.
"""

import asyncio
import contextlib
import threading
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine
from functools import partial
from typing import Any, TypeVar, cast

from ._threads import before_blocking, spawn

T = TypeVar("T")


def drive(coroutine: Coroutine[Any, Any, T]) -> T:
    try:
        coroutine.send(None)
    except StopIteration as stop:
        return cast("T", stop.value)
    raise RuntimeError("a blocking call tried to suspend")


def call_soon(loop: asyncio.AbstractEventLoop, job: Callable[[], object]) -> None:
    with contextlib.suppress(RuntimeError):  # A closed loop has nobody left to wake.
        loop.call_soon_threadsafe(job)


def _resolve(future: asyncio.Future[None]) -> None:
    if not future.done():
        future.set_result(None)


class Signal:
    """Wakes threads and tasks. Change the state first, then notify."""

    __slots__ = ("_waiters",)

    def __init__(self) -> None:
        self._waiters: deque[Callable[[], None]] = deque()

    def notify(self) -> None:
        while self._waiters:
            try:
                wake = self._waiters.popleft()
            except IndexError:
                return
            wake()

    async def until(self, ready: Callable[[], object], blocking: bool) -> None:
        while not ready():
            if blocking:
                before_blocking()
                lock = threading.Lock()
                lock.acquire()
                self._waiters.append(lock.release)
                if not ready():
                    lock.acquire()
            else:
                loop = asyncio.get_running_loop()
                future: asyncio.Future[None] = loop.create_future()
                self._waiters.append(partial(call_soon, loop, partial(_resolve, future)))
                if not ready():
                    await future


class Loop:
    """The event loop of async handlers: the user's, or one of ours that starts on first use."""

    def __init__(self, loop: asyncio.AbstractEventLoop | None = None) -> None:
        """Take a loop that runs on the calling thread, if there is one to share."""
        self._lock = threading.Lock()
        self._loop = loop
        self._stop: Callable[[], None] | None = None
        self.thread_id = threading.get_ident() if loop else None

    def get(self) -> asyncio.AbstractEventLoop:
        with self._lock:
            if self._loop is None:
                self._loop = loop = asyncio.new_event_loop()
                done: asyncio.Future[None] = loop.create_future()
                self._stop = partial(call_soon, loop, partial(_resolve, done))
                self.thread_id = spawn("loop", partial(self._run, loop, done)).ident
            return self._loop

    @staticmethod
    def _run(loop: asyncio.AbstractEventLoop, done: asyncio.Future[None]) -> None:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(asyncio.wait([done]))

    def resolve(self, value: T | Awaitable[T]) -> T:
        """Return the value, or block until the loop has awaited it."""
        if not isinstance(value, Awaitable):
            return value

        async def wait() -> T:
            return cast("T", await value)

        before_blocking()
        return asyncio.run_coroutine_threadsafe(wait(), self.get()).result()

    def close(self) -> None:
        if self._stop:
            self._stop()
