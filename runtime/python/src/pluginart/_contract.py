"""A schema as generated code carries it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

from ._codec.decode import Decoder, without_size_prefix
from ._codec.encode import Encoder
from ._codec.model import Model
from ._codec.text import Printer
from ._errors import CodecError
from ._wire import protocol

T = TypeVar("T")
Req = TypeVar("Req")
Res = TypeVar("Res")

_ORIGIN = "__pluginart__"


@dataclass(frozen=True, slots=True)
class Codec(Generic[T]):
    name: str
    encode: Callable[[T], bytes]
    decode: Callable[[bytes], T]
    encode_size_prefixed: Callable[[T], bytes]
    print: Callable[[T], str]


class Contract:
    """A contract's hash and descriptor, joined to the classes that were generated for its types."""

    def __init__(self, digest: str, descriptor: str, classes: Mapping[str, type]) -> None:
        self.hash = digest
        self.descriptor = descriptor
        self._model = Model(descriptor, classes)
        self._encoder = Encoder(self._model)
        self._decoder = Decoder(self._model)
        self._codecs: dict[str, Codec[Any]] = {}
        for name, cls in classes.items():
            setattr(cls, _ORIGIN, (self, name))

    def codec(self, name: str) -> Codec[Any] | None:
        """Return the codec of the table with this full name."""
        if name not in self._codecs and any(table["name"] == name for table in self._model.root["tables"]):
            self._codecs[name] = Codec(
                name,
                self._encoder.root(name),
                self._decoder.root(name),
                self._encoder.root(name, size_prefixed=True),
                partial(Printer(self._model, self._decoder).print, name),
            )
        return self._codecs.get(name)


def codec_of(cls: type[T]) -> Codec[T]:
    contract, name = getattr(cls, _ORIGIN, (None, ""))
    codec: Codec[T] | None = contract.codec(name) if contract else None
    if codec is None:
        raise CodecError(f"{cls.__name__} is not a generated table")
    return codec


def encode(value: object) -> bytes:
    """Return a value of a generated table as a FlatBuffer, or raise CodecError."""
    return codec_of(type(value)).encode(value)


def decode(cls: type[T], data: bytes | bytearray | memoryview) -> T:
    """Read a FlatBuffer, which may come from anywhere, as a generated table, or raise CodecError."""
    return codec_of(cls).decode(_as_bytes(data))


def encode_size_prefixed(value: object) -> bytes:
    """Like encode, with the message's size in four bytes before it."""
    return codec_of(type(value)).encode_size_prefixed(value)


def decode_size_prefixed(cls: type[T], data: bytes | bytearray | memoryview) -> tuple[T, memoryview]:
    """Read a message that has its size before it. Return the value, and a view of the bytes that follow."""
    message, rest = without_size_prefix(memoryview(data).cast("B"))
    return decode(cls, message), rest


def to_json(value: object) -> str:
    """Return a value of a generated table as the JSON that `pluginart call` prints, or raise CodecError."""
    codec = codec_of(type(value))
    return codec.print(codec.decode(codec.encode(value)))


def _as_bytes(data: bytes | bytearray | memoryview) -> bytes:
    return data if type(data) is bytes else memoryview(data).tobytes()


@dataclass(frozen=True)
class ServiceInfo:
    """Names a service of a contract, as in "greeter.Greeter"."""

    name: str
    contract: Contract


@dataclass(frozen=True)
class Method(Generic[Req, Res]):
    """Names a method of a service."""

    service: ServiceInfo
    name: str
    request: type[Req]
    response: type[Res]
    client_streams: bool = False
    server_streams: bool = False

    def __str__(self) -> str:
        return f"{self.service.name}/{self.name}"

    @cached_property
    def flags(self) -> int:
        return self.client_streams * protocol.CLIENT_STREAMS | self.server_streams * protocol.SERVER_STREAMS

    @cached_property
    def requests(self) -> Codec[Req]:
        return codec_of(self.request)

    @cached_property
    def replies(self) -> Codec[Res]:
        return codec_of(self.response)
