"""Code that runs around calls."""

import contextlib
import contextvars
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, TypeAlias

from ._contract import Method


@dataclass(frozen=True, slots=True)
class Call:
    """A call as an interceptor sees it.

    `plugin` is the one that is called, where this side makes the call and not to its host.
    `request` is None if the method takes a stream.
    """

    method: Method[Any, Any]
    plugin: str
    request: object


Interceptor: TypeAlias = Callable[[Call], contextlib.AbstractContextManager[object]]


def _refuse(interceptor: Interceptor, result: object) -> NoReturn:
    if inspect.iscoroutine(result):
        result.close()  # Python would also warn that nothing awaited it.
    name = getattr(interceptor, "__name__", type(interceptor).__name__)
    raise TypeError(
        f"the interceptor {name} must give a context manager, not {type(result).__name__}:"
        " write a plain def that yields once, under @contextlib.contextmanager. That serves async calls too"
    )


class Around:
    """The interceptors of one call. They have a context to themselves, as a call may end on any thread."""

    def __init__(self, context: contextvars.Context) -> None:
        self._context = context
        self._stack = contextlib.ExitStack()

    def enter(self, interceptors: Sequence[Interceptor], call: Call) -> None:
        for interceptor in interceptors:
            manager = self._context.run(interceptor, call)
            if not isinstance(manager, contextlib.AbstractContextManager):
                _refuse(interceptor, manager)
            self._context.run(self._stack.enter_context, manager)

    def leave(self, error: BaseException | None) -> BaseException | None:
        """Return what an interceptor raised in place of the outcome, if one did."""
        details = (None, None, None) if error is None else (type(error), error, error.__traceback__)
        try:
            self._context.run(self._stack.__exit__, *details)
        except BaseException as raised:
            return None if raised is error else raised
        return None
