"""The bytes of the protocol: frames, fields and the handshake's JSON."""

import json
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Final

from .._errors import Code, Detail, ProtocolError, RpcError

MAGIC: Final = b"\x89PLUGART"
VERSION: Final = 1
HEADER: Final = struct.Struct("<IBBxxQ")

HELLO, CALL, DATA, END, RESULT, CANCEL, CREDIT = range(1, 8)
PING, PONG, GOODBYE, ABORT, CONTRACT, KEEP = range(8, 14)
MORE, CLIENT_STREAMS, SERVER_STREAMS, NESTED, OUTLIVES, SKIPPABLE = 1, 2, 4, 8, 0x20, 0x80
STREAMS: Final = CLIENT_STREAMS | SERVER_STREAMS

MAX_PAYLOAD: Final = 1 << 16
MAX_JOINED: Final = 16 << 20
MAX_DETAILS: Final = 64
MAX_DETAIL_BYTES: Final = 1 << 20
MAX_NAMES: Final = 4 << 10
MAX_METADATA: Final = 32 << 10
MAX_REQUEST_BYTES: Final = 128 << 20
SMALL_REQUEST: Final = 128 << 10
MAX_CONFIGS: Final = 4096
MESSAGE_COST: Final = 64
DEFAULT_MAX_MESSAGE: Final = 64 << 20
MAX_MESSAGE: Final = (1 << 31) - 1
WINDOW: Final = 1 << 20
MAX_CALLS: Final = 1024
NESTED_ALLOWANCE: Final = 1024

_FIELD = struct.Struct("<BI")
_NUMBER = struct.Struct("<BIQ")
_METHOD, _PLUGIN, _PARENT, _TIMEOUT, _METADATA, _CONFIG, _CONTRACT, _LIFETIME = range(1, 9)
_CODE, _MESSAGE, _ORIGIN, _CONCERN, _DETAIL = range(1, 6)
_FROM_HANDLER, _NOT_STARTED = 1, 2


def frame(kind: int, ident: int, payload: bytes = b"", flags: int = 0) -> bytes:
    return HEADER.pack(len(payload), kind, flags, ident) + payload


def frames(kind: int, ident: int, payload: bytes) -> Iterator[bytes]:
    """Cut a payload of any length into frames."""
    view = memoryview(payload)
    while len(view) > MAX_PAYLOAD:
        yield HEADER.pack(MAX_PAYLOAD, kind, MORE, ident) + view[:MAX_PAYLOAD]
        view = view[MAX_PAYLOAD:]
    yield HEADER.pack(len(view), kind, 0, ident) + view


def to_bytes(text: str) -> bytes:
    """Encode text. Bytes that were not UTF-8 when they arrived go out as they came."""
    try:
        return text.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:
        return text.encode("utf-8", "replace")


def to_text(data: bytes) -> str:
    return data.decode("utf-8", "replace")


def _field(tag: int, value: bytes) -> bytes:
    return _FIELD.pack(tag, len(value)) + value


def _fields(payload: bytes) -> Iterator[tuple[int, bytes]]:
    at, end = 0, len(payload)
    while at < end:
        if at + _FIELD.size > end:
            raise ProtocolError("a field's header is cut short")
        tag, size = _FIELD.unpack_from(payload, at)
        at += _FIELD.size + size
        if at > end:
            raise ProtocolError(f"field {tag} runs past its frame")
        yield tag, payload[at - size : at]


def _number(value: bytes) -> int:
    if len(value) != 8:
        raise ProtocolError(f"a number field has {len(value)} bytes, not 8")
    return int.from_bytes(value, "little")


@dataclass(slots=True)
class CallHeader:
    """The fields of a CALL. `timeout` is in microseconds and `lifetime` in milliseconds."""

    method: str = ""
    plugin: str = ""
    parent: int = 0
    timeout: int = 0
    metadata: Mapping[str, str] = field(default_factory=dict)
    config: int = 0
    contract: int = 0
    lifetime: int = 0

    def encode(self) -> bytes:
        out = _field(_METHOD, to_bytes(self.method))
        if self.plugin:
            out += _field(_PLUGIN, to_bytes(self.plugin))
        if len(out) > MAX_NAMES:
            text = f"the names of the plugin and the method are past the limit of {MAX_NAMES} bytes"
            raise RpcError(Code.INVALID_ARGUMENT, text, not_started=True)
        for tag, number in (
            (_PARENT, self.parent),
            (_TIMEOUT, self.timeout),
            (_CONFIG, self.config),
            (_CONTRACT, self.contract),
            (_LIFETIME, self.lifetime),
        ):
            if number:
                out += _NUMBER.pack(tag, 8, number)
        if self.metadata:
            out += _encode_metadata(self.metadata)
        return out

    @classmethod
    def decode(cls, payload: bytes) -> "CallHeader":
        metadata: dict[str, str] = {}
        header = cls(metadata=metadata)
        for tag, value in _fields(payload):
            if tag == _METHOD:
                header.method = to_text(value)
            elif tag == _PLUGIN:
                header.plugin = to_text(value)
            elif tag == _PARENT:
                header.parent = _number(value)
            elif tag == _TIMEOUT:
                header.timeout = _number(value)
            elif tag == _METADATA:
                key, text = _decode_pair(value)
                metadata[key] = text.decode("utf-8", "surrogateescape")
            elif tag == _CONFIG:
                header.config = _number(value)
            elif tag == _CONTRACT:
                header.contract = _number(value)
            elif tag == _LIFETIME:
                header.lifetime = _number(value)
        return header


def _pair(tag: int, key: str, value: bytes) -> bytes:
    name = to_bytes(key)
    return _field(tag, len(name).to_bytes(4, "little") + name + value)


def _encode_metadata(metadata: Mapping[str, str]) -> bytes:
    out = b""
    for key, value in metadata.items():
        out += _pair(_METADATA, key, to_bytes(value))
    if len(out) > MAX_METADATA:
        text = f"metadata of {len(out)} bytes is past the limit of {MAX_METADATA} bytes"
        raise RpcError(Code.RESOURCE_EXHAUSTED, text, not_started=True)
    return out


def _decode_pair(entry: bytes) -> tuple[str, bytes]:
    split = 4 + int.from_bytes(entry[:4], "little")
    if split > len(entry):
        raise ProtocolError("a metadata key, or the name of a detail, runs past its field")
    return entry[4:split].decode("utf-8", "surrogateescape"), entry[split:]


def _within_limits(details: Iterable[Detail]) -> list[Detail]:
    kept: list[Detail] = []
    room = MAX_DETAIL_BYTES
    for detail in details:
        if len(kept) < MAX_DETAILS and (size := len(to_bytes(detail.table)) + len(detail.message)) <= room:
            kept.append(detail)
            room -= size
    return kept


def encode_result(error: RpcError | None, concerns: Sequence[str], with_details: bool = False) -> bytes:
    parts, message = [], error.message if error else ""
    details = _within_limits(error.details) if error and with_details else []
    if error is not None:
        if with_details and (dropped := len(error.details) - len(details)):
            message += f"; {dropped} details were dropped: they are past the limit"
            message += f" of {MAX_DETAILS} details or {MAX_DETAIL_BYTES} bytes"
        parts.append(_NUMBER.pack(_CODE, 8, error.code % (1 << 32)))
        parts.append(_field(_MESSAGE, to_bytes(message)[:MAX_PAYLOAD]))
        if error.from_handler or error.not_started:
            origin = _FROM_HANDLER if error.from_handler else _NOT_STARTED
            parts.append(_NUMBER.pack(_ORIGIN, 8, origin))
    parts += [_field(_CONCERN, to_bytes(concern)) for concern in concerns]
    parts += [_pair(_DETAIL, detail.table, detail.message) for detail in details]
    payload = b"".join(parts)
    if len(payload) > MAX_JOINED:
        text = f"concerns of {len(payload)} bytes are past the limit of {MAX_JOINED} bytes"
        return encode_result(RpcError(Code.RESOURCE_EXHAUSTED, text), ())
    return payload


def decode_result(payload: bytes) -> tuple[RpcError | None, list[str]]:
    code, message, origin, concerns, details = 0, "", 0, [], []
    for tag, value in _fields(payload):
        if tag == _CODE:
            code = _number(value)
        elif tag == _MESSAGE:
            message = to_text(value)
        elif tag == _ORIGIN:
            origin = _number(value)
        elif tag == _CONCERN:
            concerns.append(to_text(value))
        elif tag == _DETAIL:
            details.append(Detail(*_decode_pair(value)))
    if not code:
        return None, concerns
    from_handler, not_started = origin == _FROM_HANDLER, origin == _NOT_STARTED
    kept = _within_limits(details)
    return RpcError(Code(code), message, from_handler=from_handler, not_started=not_started, details=kept), concerns


@dataclass(frozen=True, slots=True)
class Hello:
    """What a peer's HELLO says that this runtime acts on."""

    max_message_bytes: int = DEFAULT_MAX_MESSAGE
    window: int = WINDOW
    max_calls: int = MAX_CALLS
    token: str = ""
    error: RpcError | None = None
    features: Sequence[object] = ()

    @classmethod
    def decode(cls, payload: bytes) -> "Hello":
        try:
            keys = json.loads(to_text(payload))
        except (ValueError, RecursionError) as error:
            raise ProtocolError(f"HELLO is not JSON: {error}") from None
        if not isinstance(keys, dict):
            raise ProtocolError("HELLO is not a JSON object")
        refusal = None
        if failure := _key(keys, "error", {}):
            refusal = RpcError(Code(_key(failure, "code", 2)), _key(failure, "message", ""))
        return cls(
            _key(keys, "max_message_bytes", DEFAULT_MAX_MESSAGE),
            _key(keys, "window", WINDOW),
            _key(keys, "max_calls", MAX_CALLS),
            _key(keys, "token", ""),
            refusal,
            _key(keys, "features", []),
        )


def _key(keys: dict[str, Any], name: str, default: Any) -> Any:
    value = keys.get(name)
    if value is not None and (type(value) is not type(default) or (type(value) is int and value < 0)):
        raise ProtocolError(f"HELLO has a bad {name!r}")
    return value or default


def greeting(keys: Mapping[str, object]) -> bytes:
    """Return the magic, the version and a HELLO."""
    payload = json.dumps(keys, separators=(",", ":")).encode()
    return b"".join([MAGIC, bytes([VERSION]), *frames(HELLO, 0, payload)])
