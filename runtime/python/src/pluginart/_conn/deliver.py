"""Giving a handler its request, and sending what it gives back."""

import asyncio
from collections.abc import Awaitable
from typing import Any, TypeVar

from .._contract import Method
from .._errors import Code, CodecError, RpcError, handler_error, too_large
from .._service import Stream, decode_request, send_all
from .._wait import drive
from .callee import Incoming

T = TypeVar("T")


class _RuntimeFailure(Exception):
    """Carries a failure that is not the handler's own past the code that marks those."""

    def __init__(self, error: RpcError) -> None:
        self.error = error


def _encode_reply(call: Incoming, method: Method[Any, T], reply: T) -> bytes:
    try:
        message = method.replies.encode(reply)
    except CodecError as error:
        raise RpcError(Code.INTERNAL, f"encode the reply: {error}") from None
    if len(message) > call.connection.max_message:
        raise _RuntimeFailure(too_large(len(message), call.connection.max_message))
    return message


def _stream(method: Method[Any, Any], result: Any) -> Any:
    if result is None or isinstance(result, method.response):
        given = "None" if result is None else f"one {type(result).__name__}"
        raise RpcError(Code.INTERNAL, f"the handler gave {given} for a stream of replies: yield each, or return a list")
    return result


def request_of(call: Incoming, method: Method[Any, Any]) -> object:
    """Return the handler's argument."""
    if method.client_streams:
        return Stream(call, method)
    return decode_request(method, call.inbox.pop())


def fail(call: Incoming, error: BaseException) -> None:
    """End the call with an exception from its handler."""
    call.finish(None, error.error if isinstance(error, _RuntimeFailure) else handler_error(error))


def deliver(call: Incoming, method: Method[Any, Any], result: Any) -> None:
    """Send what a plain handler gave, and end the call."""
    if not method.server_streams:
        call.finish(_encode_reply(call, method, result), None)
        return
    replies = iter(_stream(method, result))
    try:
        for reply in replies:
            if not drive(call.send(_encode_reply(call, method, reply), True)):
                break
    finally:
        if close := getattr(replies, "close", None):
            close()
    call.finish(None, None)


async def deliver_async(call: Incoming, method: Method[Any, Any], result: Any) -> None:
    """Await what an async handler gave, send it, and end the call."""
    call.task = asyncio.current_task()
    if call.over and call.task:
        call.task.cancel()  # It takes effect at the handler's first wait.
    try:
        if isinstance(result, Awaitable):
            result = await result
        if method.server_streams:
            replies = _stream(method, result)
            await send_all(replies, lambda reply: call.send(_encode_reply(call, method, reply), False))
            message = None
        else:
            message = _encode_reply(call, method, result)
    except BaseException as error:
        fail(call, error)
    else:
        call.finish(message, None)
