"""The error of a failed call, and how exceptions become one."""

import asyncio
import enum
import traceback
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self


class OpenEnum(enum.IntEnum):
    """An enum that keeps a number it has no name for, as a newer peer may send one."""

    @classmethod
    def _missing_(cls, value: object) -> Self | None:
        if not isinstance(value, int):
            return None
        unknown = int.__new__(cls, value)
        unknown._name_ = str(value)
        unknown._value_ = value
        return unknown

    def __str__(self) -> str:
        return self._name_

    def __format__(self, spec: str) -> str:
        return int.__format__(self, spec) if spec else self._name_

    def __reduce_ex__(self, protocol: object) -> tuple[type[Self], tuple[int]]:
        return type(self), (self._value_,)


class Code(OpenEnum):
    """The kind of a failure. Codes 1 to 16 have gRPC's numbers and meanings."""

    OK = 0
    CANCELED = 1
    UNKNOWN = 2
    INVALID_ARGUMENT = 3
    DEADLINE_EXCEEDED = 4
    NOT_FOUND = 5
    ALREADY_EXISTS = 6
    PERMISSION_DENIED = 7
    RESOURCE_EXHAUSTED = 8
    FAILED_PRECONDITION = 9
    ABORTED = 10
    OUT_OF_RANGE = 11
    UNIMPLEMENTED = 12
    INTERNAL = 13
    UNAVAILABLE = 14
    DATA_LOSS = 15
    UNAUTHENTICATED = 16
    CONTRACT_MISMATCH = 17
    CYCLE = 18
    CONFIG_EXPIRED = 19


@dataclass(frozen=True)
class Detail:
    """An encoded table that tells more about an error, and the table's full name."""

    table: str
    message: bytes


class RpcError(Exception):
    """The error of every failed call. A handler raises one to choose the code its caller sees.

    `from_handler` is true if the handler raised, and false if the runtime or the transport
    failed. `not_started` is true if the call surely never reached its handler, so that it is
    safe to repeat. The calling side fills in `plugin` and `method`. `details` are what with_details attached.
    """

    def __init__(
        self,
        code: Code,
        message: str,
        *,
        from_handler: bool = False,
        not_started: bool = False,
        details: Iterable[Detail] = (),
    ) -> None:
        super().__init__(code, message)
        self.code = Code(code or Code.UNKNOWN)
        self.message = str(message)
        self.from_handler = from_handler
        self.not_started = not_started
        self.details = tuple(details)
        self.plugin = ""
        self.method = ""

    def __str__(self) -> str:
        # A method of no service, such as /$reload, is the runtime's own and means nothing to the reader.
        method = "" if self.method.startswith("/") else self.method
        parts = (self.plugin and f"plugin {self.plugin}", method, str(self.code).lower())
        return ": ".join([*filter(None, parts), self.message])


class CodecError(ValueError):
    """A value that does not fit its schema, or bytes that are not a valid message."""


class ProtocolError(Exception):
    """Broken framing, which ends the connection."""


_NATURAL_CODES: tuple[tuple[type[BaseException], Code], ...] = (
    (asyncio.CancelledError, Code.CANCELED),
    (TimeoutError, Code.DEADLINE_EXCEEDED),
    (FileNotFoundError, Code.NOT_FOUND),
    (FileExistsError, Code.ALREADY_EXISTS),
    (PermissionError, Code.PERMISSION_DENIED),
    (NotImplementedError, Code.UNIMPLEMENTED),
)


class Crash(RpcError):
    """An exception that user code did not mean for its caller. It is the `__cause__`."""

    def with_stack(self) -> RpcError:
        stack = "".join(traceback.format_exception(self.__cause__))
        return RpcError(self.code, f"{self.message}\n\n{stack}", from_handler=True)


def copy_of(error: RpcError) -> RpcError:
    """Return an error that can be raised without sharing a traceback with other calls."""
    return RpcError(
        error.code, error.message, from_handler=error.from_handler, not_started=error.not_started, details=error.details
    )


def _failures_in(error: BaseException | None) -> Iterator[RpcError]:
    """Give the RpcErrors among an error and its causes. A group of nothing else, as from a TaskGroup, is its first."""
    for _ in range(16):  # Causes can form a loop.
        if isinstance(error, RpcError):
            yield error
        if isinstance(error, BaseExceptionGroup) and error.split(RpcError)[1] is None:
            error = error.exceptions[0]
        else:
            error = None if error is None else error.__cause__


def details_in(error: BaseException | None) -> tuple[Detail, ...]:
    """Return the details of an error, or else of what it was raised from."""
    return next((failure.details for failure in _failures_in(error) if failure.details), ())


def passed_on(error: BaseException) -> BaseException:
    """Return what another call raised as the error of this one, which it does not show to be safe to repeat."""
    if not isinstance(error, RpcError) or not error.not_started:
        return error
    outer = RpcError(error.code, error.message, details=error.details)
    outer.plugin, outer.method, outer.__cause__ = error.plugin, error.method, error
    return outer


def summary(error: BaseException) -> str:
    """Return an exception's type and text, even if its __str__ fails."""
    return "".join(traceback.format_exception_only(error)).strip()


def handler_error(error: BaseException) -> RpcError:
    """Return what the caller is told about an exception from user code."""
    if isinstance(error, RpcError):
        text = str(error)
        if not error.method or text.removesuffix(error.message) in error.message:  # Recursion repeats a prefix.
            text = error.message
        return RpcError(error.code, text, from_handler=True, details=details_in(error))
    for cause in _failures_in(error):
        return RpcError(cause.code, f"{summary(error)}: {cause}", from_handler=True, details=details_in(error))
    for kind, code in _NATURAL_CODES:
        if isinstance(error, kind):
            return RpcError(code, summary(error), from_handler=True)
    crash = Crash(Code.INTERNAL, summary(error), from_handler=True)
    crash.__cause__ = error
    return crash


def too_large(size: int, limit: int) -> RpcError:
    return RpcError(
        Code.RESOURCE_EXHAUSTED,
        f"a message of {size} bytes is past the limit of {limit} bytes (max_message_bytes)",
    )
