"""Many requests to one method."""

import asyncio
import contextlib
import contextvars
import inspect
import threading
from collections.abc import Awaitable, Callable, Iterable, Iterator
from functools import partial
from typing import Any, TypeVar

from ._conn import scope
from ._errors import RpcError
from ._wait import in_thread, result_of

Req = TypeVar("Req")
Res = TypeVar("Res")

_WIDTH = 64
# Nested calls never wait, so batches inside handlers share their workers to stay within the peer's limit.
_shared_workers = threading.Semaphore(256)


@contextlib.contextmanager
def _workers(requests: int) -> Iterator[int]:
    """Say how many workers a batch may have: at least one."""
    wanted = min(_WIDTH, requests)
    if scope.current.get().live_call() is None:
        yield wanted
        return
    extra = sum(_shared_workers.acquire(blocking=False) for _ in range(wanted - 1))
    try:
        yield 1 + extra
    finally:
        if extra:
            _shared_workers.release(extra)


def batch(method: Callable[[Req], Res], requests: Iterable[Req]) -> list[Res | RpcError]:
    """Send the requests through a client's method, up to 64 at a time. Return each reply or error, in order."""
    if inspect.iscoroutinefunction(method):
        raise TypeError("batch takes a method of a blocking client: use batch_async")
    pending = list(enumerate(requests))[::-1]
    results: list[Any] = [None] * len(pending)
    failures: list[BaseException] = []

    def work() -> None:
        while not failures:
            try:
                index, request = pending.pop()
            except IndexError:
                return
            try:
                results[index] = method(request)
            except RpcError as error:
                results[index] = error
            except BaseException as error:
                failures.append(error)

    try:
        with _workers(len(pending)) as count:
            for worker in [in_thread("batch", partial(contextvars.copy_context().run, work)) for _ in range(count)]:
                result_of(worker)
    finally:
        pending.clear()
    if failures:
        raise failures[0]
    return results


async def batch_async(method: Callable[[Req], Awaitable[Res]], requests: Iterable[Req]) -> list[Res | RpcError]:
    """Do as `batch` does, with a method of an async client."""
    items = list(requests)
    results: list[Any] = [None] * len(items)
    pending = enumerate(items)

    async def work() -> None:
        for index, request in pending:
            try:
                results[index] = await method(request)
            except RpcError as error:
                results[index] = error

    try:
        with _workers(len(items)) as count:
            async with asyncio.TaskGroup() as group:
                for _ in range(count):
                    group.create_task(work())
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
    return results
