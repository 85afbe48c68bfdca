"""What generated code is written in. Programs use the package itself.

Names are added here, never removed, so that old generated code keeps working.
"""

import functools
import warnings
from typing import TYPE_CHECKING, TypeAlias

from ._client import Conn, call, call_async, stream, stream_async
from ._codec.forms import duration_of, json_of, time_of
from ._codec.model import Flags, UnknownMember
from ._codec.values import FloatArray, IntArray, Numbers, number_array
from ._contract import Contract, Method, ServiceInfo
from ._errors import Code, OpenEnum, RpcError
from ._service import Built, Messages, Reply, Service, Stream

__all__ = [
    "Built",
    "Conn",
    "Contract",
    "Flags",
    "FloatArray",
    "IntArray",
    "Messages",
    "Method",
    "Numbers",
    "OpenEnum",
    "Reply",
    "Service",
    "ServiceInfo",
    "Stream",
    "Timeout",
    "UnknownMember",
    "call",
    "call_async",
    "deprecated",
    "duration_of",
    "json_of",
    "number_array",
    "require",
    "stream",
    "stream_async",
    "time_of",
    "unimplemented",
]

Timeout: TypeAlias = float | None

_NEWEST_VERSION = 2

if TYPE_CHECKING:
    from typing_extensions import deprecated  # Type checkers have this module built in.
else:

    def deprecated(message):
        """Stand in for warnings.deprecated, which Python has since 3.13."""

        def decorate(method):
            @functools.wraps(method)
            def warn(*args, **kwargs):
                warnings.warn(message, DeprecationWarning, stacklevel=2)
                return method(*args, **kwargs)

            warn.__deprecated__ = message
            return warn

        return decorate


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
