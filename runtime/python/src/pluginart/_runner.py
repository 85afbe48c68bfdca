"""Where user code runs: on any thread and an event loop beside them, or all on one thread."""

import asyncio
import logging
import threading
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from functools import partial
from typing import TypeVar, cast

from ._threads import Job, Pool, spawn
from ._wait import call_soon, in_thread, result_of, settle, waiting

T = TypeVar("T")


def running_loop() -> asyncio.AbstractEventLoop | None:
    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        return None


def _turn(loop: asyncio.AbstractEventLoop, survived: tuple[type[BaseException], ...]) -> None:
    """Run the loop until it is stopped. asyncio lets an exit in any task or callback stop it too."""
    try:
        loop.run_forever()
    except survived:
        logging.getLogger("pluginart").warning("a task tried to end the process, which goes on", exc_info=True)


class Runner:
    """Runs plain code on a pool's threads, and async code on the user's loop or on one that starts on first use."""

    one_thread = False

    def __init__(self, loop: asyncio.AbstractEventLoop | None = None) -> None:
        """Take a loop that runs on the calling thread, if there is one to share."""
        self._lock = threading.Lock()
        self._loop = loop
        self._owns_loop = loop is None
        self._closed = False
        self._thread_id = threading.get_ident()

    def submit(self, job: Job, pool: Pool, *, nested: bool = False) -> None:
        """Start a job. Whatever is running may be waiting for a `nested` one."""
        pool.submit(job)

    def call(self, job: Callable[[], T]) -> T:
        """Run user code from one of the runtime's threads, and wait for it."""
        return job()

    def attend(self, job: Callable[[], T]) -> T:
        """Run the runtime's own blocking work from the thread that made this runner, and wait for it."""
        return job()

    def loop(self) -> asyncio.AbstractEventLoop:
        with self._lock:
            if self._loop is None:
                self._loop = asyncio.new_event_loop()
                self._start(self._loop)
            return self._loop

    def holds_loop(self, thread_id: int | None) -> bool:
        """Report whether the loop stands still for as long as that thread blocks."""
        return thread_id == self._thread_id and self.loop().is_running()

    def resolve(self, value: T | Awaitable[T]) -> T:
        """Return the value, or block until the loop has awaited it."""
        if not isinstance(value, Awaitable):
            return value

        async def wait() -> T:
            return cast("T", await value)

        return result_of(asyncio.run_coroutine_threadsafe(wait(), self.loop()))

    def close(self) -> None:
        self._closed = True
        if self._loop and self._owns_loop:
            call_soon(self._loop, self._loop.stop)

    def _start(self, loop: asyncio.AbstractEventLoop) -> None:
        def run() -> None:
            with asyncio.Runner(loop_factory=lambda: loop):
                while not self._closed:
                    _turn(loop, (SystemExit, KeyboardInterrupt))

        self._thread_id = spawn("loop", run).ident or 0


class OneThread(Runner):
    """Runs all user code, and the loop, on the thread that made it, whenever that waits for the runtime.

    While a job waits, only nested ones start, so handlers do not interleave yet call trees cannot deadlock.
    """

    one_thread = True

    def __init__(self) -> None:
        super().__init__()
        self._jobs: deque[Job] = deque()
        self._nested: deque[Job] = deque()
        self._bell = threading.Event()
        self._depth = 0
        self._outer, waiting.chores = waiting.chores, self

    def submit(self, job: Job, pool: Pool, *, nested: bool = False) -> None:
        (self._nested if nested else self._jobs).append(job)
        self.wake()

    def call(self, job: Callable[[], T]) -> T:
        future: Future[T] = Future()
        self._jobs.append(partial(settle, future, job))
        self.wake()
        return result_of(future)

    def attend(self, job: Callable[[], T]) -> T:
        return result_of(in_thread("session", job))

    def wake(self) -> None:
        self._bell.set()
        if self._loop:
            call_soon(self._loop, self._loop.stop)

    def step(self) -> None:
        jobs = self._nested if self._nested or self._depth else self._jobs
        job = jobs.popleft() if jobs else None
        self._depth += 1
        try:
            if job:
                job()
            if self._loop and running_loop() is None:
                if job:
                    self._loop.stop()  # One round, so that a line of plain calls does not starve it.
                _turn(self._loop, (SystemExit,))
            elif not job:
                self._bell.wait()
                self._bell.clear()
        finally:
            self._depth -= 1

    def close(self) -> None:
        waiting.chores = self._outer
        if loop := self._loop:
            asyncio.Runner(loop_factory=lambda: loop).__enter__().close()

    def _start(self, loop: asyncio.AbstractEventLoop) -> None:
        pass
