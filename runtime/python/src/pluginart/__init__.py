"""The pluginart runtime: out-of-process plugins, and their hosts, from one FlatBuffers schema."""

from ._batch import batch, batch_async
from ._chunks import chunk_reader, chunks
from ._client import Conn, check, check_async, intercept, supports, supports_async, with_config
from ._codec.model import UnknownMember
from ._conn.scope import (
    add_concern,
    caller,
    canceled,
    collect_concerns,
    metadata,
    sleep,
    time_left,
    with_metadata,
    with_timeout,
)
from ._contract import Method, ServiceInfo, decode, decode_size_prefixed, encode, encode_size_prefixed, to_json
from ._details import detail_of, details_of, with_details
from ._errors import Code, CodecError, Detail, RpcError
from ._host.control import Event, InstanceStatus, Plugin, Status
from ._host.host import Host
from ._intercept import Call, Interceptor
from ._plugin.main import main
from ._plugin.server import host, keep_alive, peer
from ._service import Service, Stream

__all__ = [
    "Call",
    "Code",
    "CodecError",
    "Conn",
    "Detail",
    "Event",
    "Host",
    "InstanceStatus",
    "Interceptor",
    "Method",
    "Plugin",
    "RpcError",
    "Service",
    "ServiceInfo",
    "Status",
    "Stream",
    "UnknownMember",
    "add_concern",
    "batch",
    "batch_async",
    "caller",
    "canceled",
    "check",
    "check_async",
    "chunk_reader",
    "chunks",
    "collect_concerns",
    "decode",
    "decode_size_prefixed",
    "detail_of",
    "details_of",
    "encode",
    "encode_size_prefixed",
    "host",
    "intercept",
    "keep_alive",
    "main",
    "metadata",
    "peer",
    "sleep",
    "supports",
    "supports_async",
    "time_left",
    "to_json",
    "with_config",
    "with_details",
    "with_metadata",
    "with_timeout",
]
