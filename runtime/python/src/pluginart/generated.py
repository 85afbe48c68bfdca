"""What generated code is written in. Programs use the package itself.

Names are added here, never removed, so that old generated code keeps working.
"""

from typing import TypeAlias

from ._client import Conn, call, call_async, stream, stream_async
from ._codec.model import Flags, UnknownMember
from ._contract import Contract, Method, ServiceInfo
from ._errors import Code, OpenEnum, RpcError
from ._service import Built, Messages, Reply, Service, Stream

__all__ = [
    "Built",
    "Conn",
    "Contract",
    "Flags",
    "Messages",
    "Method",
    "OpenEnum",
    "Reply",
    "Service",
    "ServiceInfo",
    "Stream",
    "Timeout",
    "UnknownMember",
    "call",
    "call_async",
    "require",
    "stream",
    "stream_async",
    "unimplemented",
]

Timeout: TypeAlias = float | None

_NEWEST_VERSION = 1


def require(version: int) -> None:
    """Refuse generated code that is newer than this runtime."""
    if version > _NEWEST_VERSION:
        raise ImportError(
            f"this generated code has version {version}, and the pluginart runtime at {__file__} reads up to"
            f' {_NEWEST_VERSION}: run "pluginart generate" to update the project\'s copy of the runtime'
        )


def unimplemented(method: object) -> RpcError:
    """Return the error of a method that a handler does not override."""
    return RpcError(Code.UNIMPLEMENTED, f"{method} is not implemented")
