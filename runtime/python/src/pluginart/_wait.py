"""Waiting that serves blocking and async code alike.

Call logic is written once, as coroutines with a `blocking` argument. When it is true they wait
on locks and never suspend, so `drive` runs them with no event loop.
"""

import asyncio
import contextlib
import threading
from collections import deque
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from functools import partial
from typing import Any, Protocol, TypeVar, cast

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


class Chores(Protocol):
    """What a thread does while it waits."""

    def step(self) -> None:
        """Do one piece of work, or block until `wake`."""

    def wake(self) -> None: ...


class _Waiting(threading.local):
    chores: Chores | None = None


waiting = _Waiting()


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
            if blocking and waiting.chores:
                self._work_until_notified(waiting.chores, ready)
            elif blocking:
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

    def _work_until_notified(self, chores: Chores, ready: Callable[[], object]) -> None:
        notified = threading.Event()
        self._waiters.append(partial(_wake_chores, notified, chores))
        while not (notified.is_set() or ready()):
            chores.step()


def _wake_chores(notified: threading.Event, chores: Chores) -> None:
    notified.set()
    chores.wake()


def result_of(future: Future[T]) -> T:
    """Block for a future, without keeping this thread from its chores."""
    signal = Signal()
    future.add_done_callback(lambda _: signal.notify())
    drive(signal.until(future.done, True))
    return future.result()


def settle(future: Future[T], job: Callable[[], T]) -> None:
    """Give the future a job's outcome."""
    try:
        future.set_result(job())
    except BaseException as error:
        future.set_exception(error)


def in_thread(name: str, job: Callable[[], T]) -> Future[T]:
    future: Future[T] = Future()
    spawn(name, partial(settle, future, job))
    return future
