"""The runtime's threads. All are daemons, so a stuck handler never keeps a process alive."""

import _thread
import logging
import queue
import threading
import time
from collections.abc import Callable, Hashable

Job = Callable[[], object]

_IDLE_SECONDS = 10.0
_TICK_SECONDS = 0.002
_TICKS_BEFORE_PARKING = 25


class OwnThread(threading.Thread):
    """A daemon that denies it once it runs, since the threads that handlers and hooks start would inherit that."""

    _running = False

    def run(self) -> None:
        self._running = True
        super().run()

    @property
    def daemon(self) -> bool:  # type: ignore[override]
        return not (self._running and threading.current_thread() is self)


def spawn(name: str, job: Job) -> threading.Thread:
    thread = OwnThread(target=job, name=f"pluginart-{name}", daemon=True)
    thread.start()
    return thread


class Pool:
    """Runs each job at once, on an idle thread or a new one. The limit on calls bounds it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        self._idle = 0
        self._closed = False

    def submit(self, job: Job) -> None:
        with self._lock:
            reuse = self._idle > 0
            self._idle -= reuse
        if not reuse:
            # Thread.start waits for the new thread to run. Among busy handlers that is slow,
            # and the reader would answer a ping behind a burst of calls too late.
            _thread.start_new_thread(self._start_worker, ())
        self._jobs.put(job)

    def _start_worker(self) -> None:
        try:
            spawn("worker", self._work)
        except RuntimeError:  # No more threads.
            self._work()

    def close(self) -> None:
        """Let threads end as soon as they are idle."""
        with self._lock:
            self._closed = True
            for _ in range(self._idle):
                self._jobs.put(None)
            self._idle = 0

    def _work(self) -> None:
        while job := self._next():
            job()
            del job
            with self._lock:
                if self._closed:
                    return
                self._idle += 1

    def _next(self) -> Job | None:
        while True:
            try:
                return self._jobs.get(timeout=_IDLE_SECONDS)
            except queue.Empty:
                with self._lock:
                    if self._idle:
                        self._idle -= 1
                        return None


class Timers:
    """Runs short jobs at times of the monotonic clock.

    Most timers are cancelled, so setting one is a dictionary write that seldom wakes the thread.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition(threading.Lock())
        self._timers: dict[Hashable, tuple[float, Job]] = {}
        self._next = float("inf")
        self._started = False
        self._closed = False

    def set(self, key: Hashable, when: float, job: Job) -> None:
        with self._changed:
            self._timers[key] = when, job
            if not self._started:
                self._started = True
                spawn("timers", self._run)
            if when < self._next:
                self._next = when
                self._changed.notify()

    def cancel(self, key: Hashable) -> None:
        with self._changed:
            self._timers.pop(key, None)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def _run(self) -> None:
        while not self._closed:
            for job in self._due():
                try:
                    job()
                except Exception:  # Every later deadline depends on this thread.
                    logging.getLogger("pluginart").exception("a timer failed")

    def _due(self) -> list[Job]:
        with self._changed:
            while not self._closed and (left := self._next - time.monotonic()) > 0:
                self._changed.wait(min(left, 3600))
            now = time.monotonic()
            keys = [key for key, (when, _) in self._timers.items() if when <= now]
            jobs = [self._timers.pop(key)[1] for key in keys]
            self._next = min((when for when, _ in self._timers.values()), default=float("inf"))
            return jobs


class _Local(threading.local):
    turn: list[Job] | None = None


_local = _Local()


def _hand_over(turn: list[Job] | None) -> None:
    try:
        successor = turn.pop() if turn else None
    except IndexError:
        return
    if successor:
        successor()


def before_blocking() -> None:
    """Start another reader now, if this thread left off reading to run a handler."""
    _hand_over(_local.turn)


class Relay:
    """Lets the reader run a handler itself, which saves waking a thread.

    A watcher starts another reader if the handler takes more than a tick or two. Whoever pops
    the turn's one item decides who reads on.
    """

    def __init__(self, successor: Job) -> None:
        self._successor = successor
        self._turn: list[Job] = []
        self._active = threading.Event()
        self._started = False
        self._closed = False

    def run(self, job: Job) -> bool:
        """Run the job, and return whether this thread is still the reader."""
        turn = _local.turn = self._turn = [self._successor]
        if not self._active.is_set():
            self._active.set()
            if not self._started:
                self._started = True
                spawn("relay", self._watch)
        job()
        try:
            turn.pop()
        except IndexError:
            return False
        return True

    def close(self) -> None:
        self._closed = True
        self._active.set()

    def _watch(self) -> None:
        quiet = 0
        while not self._closed:
            seen = self._turn
            time.sleep(_TICK_SECONDS)
            _hand_over(seen)
            quiet = quiet + 1 if self._turn is seen else 0
            if quiet >= _TICKS_BEFORE_PARKING:
                quiet = 0
                self._active.clear()
                if self._turn is seen and not self._closed:
                    self._active.wait()
