"""Services, and the streams that their handlers read and write."""

import inspect
from collections.abc import AsyncIterable, Awaitable, Callable, Iterable, Sequence
from contextlib import AbstractAsyncContextManager, AbstractContextManager
from dataclasses import dataclass
from typing import Any, Generic, Protocol, Self, TypeAlias, TypeVar

from ._contract import Method, ServiceInfo, codec_of
from ._errors import Code, CodecError, RpcError, copy_of
from ._wait import drive

T = TypeVar("T")

Reply: TypeAlias = T | Awaitable[T]
Messages: TypeAlias = Iterable[T] | AsyncIterable[T]
Built: TypeAlias = T | Awaitable[T] | AbstractContextManager[T] | AbstractAsyncContextManager[T]


@dataclass(slots=True)
class Route:
    """Joins a method to its handler's attribute. `quick` says that its last run was short."""

    method: Method[Any, Any]
    attribute: str
    quick: bool = True

    def is_implemented_by(self, handler: object) -> bool:
        """Report whether the handler has more for the method than the generated base class's refusal."""
        function = getattr(handler, self.attribute, None)
        return function is not None and getattr(function, "__module__", None) != self.method.request.__module__


class Service:
    """A handler ready to be served, by a plugin or by a host. Generated functions make one."""

    def __init__(
        self,
        info: ServiceInfo,
        routes: Sequence[tuple[Method[Any, Any], str]],
        *,
        handler: object = None,
        config: type | None = None,
        build: Callable[[Any], object] | None = None,
    ) -> None:
        if isinstance(handler, type):
            raise TypeError(f"{info.name} needs an instance of {handler.__name__}, not the class")
        if inspect.iscoroutine(handler) or (handler is None and build is None):
            raise TypeError(f"{info.name} needs a handler, not {handler!r}")
        if build is not None and not callable(build):
            raise TypeError(f"{info.name} needs a function that builds a handler from a configuration, not the handler")
        self.info = info
        self.routes = {method.name: Route(method, attribute) for method, attribute in routes}
        self.handler = handler
        self._config = config
        self._build = build

    def build(self, table: bytes) -> object:
        """Make the handler for an encoded configuration."""
        if self._build is None or self._config is None:
            return self.handler
        return self._build(codec_of(self._config).decode(table))


class _Requests(Protocol):
    """The call that a Stream reads from."""

    async def receive(self, blocking: bool) -> bytes | None: ...

    def stop(self, error: RpcError) -> None: ...


class Stream(Generic[T]):
    """The requests of a call. A plain handler reads them with `for`, an async one with `async for`.

    If the call is cancelled or the caller dies, reading raises RpcError: that is never a normal end.
    """

    def __init__(self, call: _Requests, method: Method[T, Any]) -> None:
        self._call = call
        self._method = method

    def __iter__(self) -> Self:
        return self

    def __aiter__(self) -> Self:
        return self

    def __next__(self) -> T:
        message = drive(self._call.receive(True))
        if message is None:
            raise StopIteration
        return self._decode(message)

    async def __anext__(self) -> T:
        message = await self._call.receive(False)
        if message is None:
            raise StopAsyncIteration
        return self._decode(message)

    def _decode(self, message: bytes) -> T:
        try:
            return decode_request(self._method, message)
        except RpcError as error:
            self._call.stop(copy_of(error))
            raise


def decode_request(method: Method[T, Any], message: bytes) -> T:
    try:
        return method.requests.decode(message)
    except CodecError as error:
        raise RpcError(Code.INVALID_ARGUMENT, f"decode the request: {error}") from None


async def send_all(messages: Messages[T], send: Callable[[T], Awaitable[bool]]) -> None:
    """Send messages from async code until they end or `send` declines, then close their generator."""
    try:
        if isinstance(messages, AsyncIterable):
            async for message in messages:
                if not await send(message):
                    return
        else:
            for message in messages:
                if not await send(message):
                    return
    finally:
        if aclose := getattr(messages, "aclose", None):
            await aclose()
