"""Keeping a `pluginart serve` process running for a host, in whichever process uses that host."""

import contextlib
import logging
import math
import os
import threading
import time
from collections.abc import Callable
from functools import partial

from .._conn import scope
from .._conn.connection import Connection
from .._errors import Code, RpcError, summary
from .._runner import Runner
from .._threads import Timers, spawn
from .._wait import Signal
from .child import Child

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0
_STABLE_SECONDS = 30.0


class _Run:
    """One try at a serve process. It ends with `failure` unless it got as far as `ready`."""

    def __init__(self, before: "_Run | None") -> None:
        self.child: Child | None = None
        self.ready = False
        self.failure: RpcError | None = None
        self.began = time.monotonic()
        self.pause = 0.0
        if before and self.began - before.began < _STABLE_SECONDS:
            self.pause = min(max(2 * before.pause, _FIRST_PAUSE), _LONGEST_PAUSE)

    def _leaving(self) -> bool:
        connection = self.child.connection if self.child else None
        return connection is None or connection.error is not None or connection.leaving.is_set()

    def spent(self) -> bool:
        return self.failure is not None or (self.ready and self._leaving())


class Keeper:
    """Starts serve on first use, and again when it dies. It belongs to the process that made it."""

    def __init__(
        self,
        launch: Callable[[Runner], Child],
        start: Callable[[Connection], None],
        runner: Runner,
        log: logging.Logger,
    ) -> None:
        self.pid = os.getpid()
        self._launch = partial(launch, runner)
        self._start = start
        self._runner = runner
        self._log = log
        self._lock = threading.Lock()
        self._changed = Signal()
        self._timers = Timers()
        self._closed = threading.Event()
        self._run: _Run | None = None
        self._thread: threading.Thread | None = None

    async def connect(self, deadline: float, blocking: bool) -> Connection:
        """Return the connection once the plugins are up, or raise why they are not."""
        run, within = self._run, scope.current.get()
        if run and run.child:
            call = within.live_call()
            # What serve waits for, such as a start hook's call, cannot wait for serve.
            if (call and call.connection is run.child.connection) or (run.ready and not run.spent()):
                return run.child.connection
        run = self._current()
        deadline, key = min(deadline, within.ends()), object()
        if deadline < math.inf:
            self._timers.set(key, deadline, self._changed.notify)
        try:
            await self._changed.until(lambda: run.ready or run.failure or deadline <= time.monotonic(), blocking)
        finally:
            self._timers.cancel(key)
        if run.ready and run.child:
            return run.child.connection
        error = run.failure or RpcError(Code.DEADLINE_EXCEEDED, "the deadline passed while the plugins were starting")
        raise RpcError(error.code, error.message, not_started=True)

    def close(self, patience: float) -> None:
        """Give open calls and the plugins some time to finish, and end serve."""
        with self._lock:
            self._closed.set()
            run, thread = self._run, self._thread
        try:
            if run and run.child and run.ready:
                run.child.connection.goodbye("the host is closing")
                run.child.connection.done.wait(patience)
        finally:
            if run and run.child:
                run.child.connection.close("the host is closed")
            if thread:
                thread.join()
            self._timers.close()
            self._runner.close()

    def _current(self) -> _Run:
        with self._lock:
            if self._closed.is_set():
                raise _closed()
            if self._run is None or self._run.spent():
                self._run = _Run(self._run)
                self._thread = spawn("serve", partial(self._keep, self._run, self._thread))
            return self._run

    def _keep(self, run: _Run, previous: threading.Thread | None) -> None:
        if previous:
            previous.join()  # Two sets of plugins might fight over what they hold.
        del previous
        try:
            child = self._bring_up(run)
        except Exception as error:
            run.failure = self._explain(run.child, error)
            self._changed.notify()
            if run.pause and not self._closed.is_set():
                self._log.error("pluginart serve did not start again; the next call tries: %s", run.failure.message)
            return
        run.ready = True
        self._changed.notify()
        child.connection.done.wait()
        child.reap()
        with contextlib.suppress(RpcError):  # The host is closed.
            self._current()
            self._log.error("%s", child.epitaph("starting it again").partition("\n")[0])

    def _bring_up(self, run: _Run) -> Child:
        self._closed.wait(run.pause)
        with self._lock:
            if self._closed.is_set():
                raise _closed()
            child = run.child = self._launch()
        child.shake_hands()
        self._start(child.connection)
        return child

    def _explain(self, child: Child | None, error: Exception) -> RpcError:
        failure = error if isinstance(error, RpcError) else RpcError(Code.INTERNAL, summary(error))
        if child is None:
            return failure
        lost = child.connection.error is not None
        child.reap()
        if self._closed.is_set():
            return _closed()
        return RpcError(failure.code, child.epitaph(failure.message)) if lost else failure


def _closed() -> RpcError:
    return RpcError(Code.UNAVAILABLE, "the host is closed", not_started=True)
