"""Code that runs around calls."""

import contextlib
import contextvars
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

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


class Around:
    """The interceptors of one call. They have a context to themselves, as a call may end on any thread."""

    def __init__(self, context: contextvars.Context) -> None:
        self._context = context
        self._stack = contextlib.ExitStack()

    def enter(self, interceptors: Sequence[Interceptor], call: Call) -> None:
        for interceptor in interceptors:
            self._context.run(self._stack.enter_context, self._context.run(interceptor, call))

    def leave(self, error: BaseException | None) -> BaseException | None:
        """Return what an interceptor raised in place of the outcome, if one did."""
        details = (None, None, None) if error is None else (type(error), error, error.__traceback__)
        try:
            self._context.run(self._stack.__exit__, *details)
        except BaseException as raised:
            return None if raised is error else raised
        return None
