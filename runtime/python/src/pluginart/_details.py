"""Tables that tell more about an error."""

import contextlib
from typing import TypeVar

from ._contract import codec_of
from ._errors import CodecError, Detail, RpcError, copy_of, details_in, handler_error

T = TypeVar("T")


def with_details(error: BaseException, *tables: object) -> RpcError:
    """Return an RpcError like the error, with generated tables attached, after those that it has.

    A table that does not encode is left out, and the message says so: the failure itself matters more.
    """
    if not isinstance(error, BaseException):
        raise TypeError(f"with_details takes an exception first, not {type(error).__name__}")
    failure = error if isinstance(error, RpcError) else handler_error(error)
    copy = copy_of(failure)
    copy.plugin, copy.method, copy.details = failure.plugin, failure.method, details_in(error)
    for table in tables:
        try:
            codec = codec_of(type(table))
            copy.details += (Detail(codec.name, codec.encode(table)),)
        except CodecError as problem:
            copy.message += f"; a detail was dropped: {problem}"
    return copy


def details_of(error: BaseException, cls: type[T]) -> list[T]:
    """Return the details that are of one generated table, from an error or its cause. Damaged ones are skipped."""
    codec, tables = codec_of(cls), []
    for detail in details_in(error):
        if detail.table == codec.name:
            with contextlib.suppress(CodecError):
                tables.append(codec.decode(detail.message))
    return tables


def detail_of(error: BaseException, cls: type[T]) -> T | None:
    """Return the first of details_of, if there is one."""
    return next(iter(details_of(error, cls)), None)
