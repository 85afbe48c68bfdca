"""A plugin process, and a host that writes frames by hand and may break the rules."""

import contextlib
import os
import signal
import socket
import subprocess
from collections.abc import Iterator

import pytest

import pluginart
import testapi
from pluginart import Code, RpcError
from pluginart._wire import protocol as wire
from pluginart._wire.transport import FrameReader, SocketTransport
from rig import PATIENCE, PYTHON_ENV, SUBJECT, alive, eventually
from testapi import Msg

LIMIT = 1 << 17


class Peer:
    def __init__(self, sock: socket.socket, process: "subprocess.Popen[bytes]") -> None:
        self.socket, self.process = sock, process
        self._frames = FrameReader(SocketTransport(sock))
        self._id = -1
        sock.settimeout(PATIENCE)

    def greet(self, *features: str) -> "Peer":
        self.send(wire.greeting({"max_message_bytes": LIMIT, "window": 1000, "features": features, "unheard_of": [1]}))
        assert self._frames.hello(None).max_message_bytes == LIMIT
        return self

    def send(self, data: bytes) -> None:
        self.socket.sendall(data)

    def frames(self, method: str, request: object, flags: int = 0, config: int = 0, timeout: int = 0) -> bytes:
        """Return the frames of the next call. Configurations last a millisecond if their token is 9."""
        self._id += 2
        header = wire.CallHeader(f"testapi.Test/{method}", config=config, timeout=timeout, lifetime=config == 9)
        data = request if isinstance(request, bytes) else pluginart.encode(request)
        return b"".join([wire.frame(wire.CALL, self._id, header.encode(), flags), *self.data(data)])

    def data(self, message: bytes) -> Iterator[bytes]:
        return wire.frames(wire.DATA, self._id, message)

    def tell(self, kind: int, payload: bytes = b"") -> None:
        self.send(wire.frame(kind, self._id, payload))

    def next(self) -> tuple[int, int, bytes]:
        kind, _, ident, payload = self._frames.next()
        return kind, ident, payload

    def outcome(self) -> bytes | RpcError:
        reply = b""
        while (frame := self.next())[0] == wire.DATA:
            reply += frame[2]
        assert frame[0] == wire.RESULT
        return wire.decode_result(frame[2])[0] or reply

    def code(self, method: str, request: object, flags: int = 0, config: int = 0, timeout: int = 0) -> Code:
        self.send(self.frames(method, request, flags, config, timeout))
        outcome = self.outcome()
        return outcome.code if isinstance(outcome, RpcError) else Code.OK

    def ping(self) -> None:
        self.send(wire.frame(wire.PING, 77))
        assert self.next() == (wire.PONG, 77, b"")

    def await_log(self, text: bytes) -> None:
        assert self.process.stderr
        assert any(text in line for line in self.process.stderr)


@contextlib.contextmanager
def launch(*quirks: str) -> Iterator[Peer]:
    ours, theirs = socket.socketpair()
    env = {**PYTHON_ENV, "PLUGINART_TRANSPORT": f"fd:{theirs.fileno()}"}
    command = [*SUBJECT, *quirks]
    with ours, subprocess.Popen(command, env=env, pass_fds=[theirs.fileno()], stderr=subprocess.PIPE) as process:
        theirs.close()
        try:
            yield Peer(ours, process)
        finally:
            process.kill()


@pytest.fixture(scope="module")
def peer() -> Iterator[Peer]:
    with launch() as peer:
        yield peer.greet()


def test_frames_need_not_match_reads(peer: Peer) -> None:
    message = pluginart.encode(Msg(text="drip"))
    for byte in peer.frames("Echo", message):
        peer.send(bytes([byte]))
    assert peer.outcome() == message
    unknown = wire.frame(99, 0, b"later", wire.SKIPPABLE)
    peer.send(unknown.join(peer.frames("Echo", message) for _ in range(3)))
    assert [peer.outcome() for _ in range(3)] == [message] * 3


def test_a_bad_call_costs_only_itself(peer: Peer) -> None:
    assert peer.code("Echo", b"\xff" * 9) == Code.INVALID_ARGUMENT
    assert peer.code("Absent", Msg()) == Code.UNIMPLEMENTED
    assert peer.code("Echo", Msg(), wire.SERVER_STREAMS) == Code.CONTRACT_MISMATCH
    assert peer.code("Do", Msg(text="wait"), timeout=1000) == Code.DEADLINE_EXCEEDED
    assert peer.code("Echo", Msg()) == Code.OK


@pytest.mark.parametrize(("excess", "code"), [(-1, Code.OK), (0, Code.OK), (1, Code.RESOURCE_EXHAUSTED)])
def test_the_size_limit_is_exact(peer: Peer, excess: int, code: Code) -> None:
    assert peer.code("Echo", pluginart.encode(Msg()).ljust(LIMIT + excess, b"\0")) == code


def test_a_stream_waits_for_credit(peer: Peer) -> None:
    peer.send(peer.frames("Down", Msg(n=3, data=bytes(1000)), wire.SERVER_STREAMS))
    for n in range(3):
        kind, _, message = peer.next()
        assert (kind, pluginart.decode(Msg, message).n) == (wire.DATA, n)
        if n < 2:
            peer.ping()
            peer.tell(wire.CREDIT, (len(message) + 64).to_bytes(4, "little"))
    assert peer.outcome() == b""


def test_requests_without_credit_fail_their_call(peer: Peer) -> None:
    message = pluginart.encode(Msg(data=bytes(60_000)))
    peer.send(peer.frames("Both", message, wire.CLIENT_STREAMS | wire.SERVER_STREAMS))
    peer.send(b"".join(peer.data(message)) * 40)
    outcome = peer.outcome()
    assert isinstance(outcome, RpcError)
    assert outcome.code == Code.RESOURCE_EXHAUSTED


def test_a_token_stands_for_one_configuration_until_it_expires(peer: Peer) -> None:
    one, other = testapi.Config(greeting="one"), testapi.Config(greeting="other")
    assert peer.code("Echo", Msg(), config=5) == Code.CONFIG_EXPIRED
    codes = [peer.code("$configure", config, config=5) for config in (one, one, other)]
    assert codes == [Code.OK, Code.OK, Code.INVALID_ARGUMENT]
    assert peer.code("$configure", other, config=9) == Code.OK
    peer.await_log(b'"greeting": "other"')
    assert [peer.code("Echo", Msg(), config=token) for token in (5, 9)] == [Code.OK, Code.CONFIG_EXPIRED]


def test_a_plugin_can_ask_to_be_kept(peer: Peer) -> None:
    for kept in 1, 0:
        peer.send(peer.frames("Do", Msg(text="keep", n=kept)))
        assert peer.next() == (wire.KEEP, kept, b"")
        assert isinstance(peer.outcome(), bytes)


def test_a_cancelled_call_is_settled_when_its_handler_has_returned() -> None:
    with launch() as peer:
        peer.greet("settle").send(peer.frames("Do", Msg(text="sleep", n=300)))
        peer.await_log(b"sleeping")
        peer.tell(wire.CANCEL)
        outcome = peer.outcome()
        assert isinstance(outcome, RpcError)
        assert outcome.code == Code.CANCELED
        peer.ping()


def test_past_max_concurrency_calls_wait_unless_nested() -> None:
    with launch("single") as peer:
        peer.greet().send(peer.frames("Do", Msg(text="wait")))
        peer.await_log(b"waiting")
        peer.send(peer.frames("Echo", Msg(n=1)))
        peer.send(peer.frames("Echo", Msg(n=2), wire.NESTED))
        assert peer.outcome() == pluginart.encode(Msg(n=2))
        peer.ping()
        peer.send(wire.frame(wire.CANCEL, 1))
        assert peer.outcome() == pluginart.encode(Msg(n=1))


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (wire.HEADER.pack(0xFFFFFFFF, wire.DATA, 0, 1), b"past the limit"),
        (wire.frame(99, 0), b"unknown frame kind"),
        (wire.frame(wire.CALL, 1, b"\x01\xff\0\0\0"), b"runs past"),
        (wire.frame(wire.CALL, 2), b"out of order"),
        (wire.frame(wire.DATA, 1), b"never opened"),
    ],
)
def test_broken_framing_ends_the_connection_with_a_reason(data: bytes, reason: bytes) -> None:
    with launch() as peer:
        peer.greet().send(data)
        kind, _, payload = peer.next()
        assert kind == wire.ABORT
        assert reason in payload
        assert peer.process.wait(PATIENCE) == 1


@pytest.mark.parametrize("moment", ["before the handshake", "in a frame", "in a call"])
def test_a_plugin_exits_when_its_host_dies(moment: str) -> None:
    with launch("stubborn") as peer:  # It has a thread and a stop hook that never end.
        if moment == "in a frame":
            peer.greet().send(peer.frames("Echo", Msg())[:-1])
        if moment == "in a call":
            peer.greet().send(peer.frames("Do", Msg(text="sleep", n=600_000)))
            peer.await_log(b"sleeping")
        peer.socket.close()
        assert peer.process.wait(PATIENCE) == 1


def test_sigint_is_ignored_and_sigterm_lets_calls_finish() -> None:
    with launch() as peer:
        peer.greet().send(peer.frames("Up", Msg(data=b"abc"), wire.CLIENT_STREAMS))
        os.kill(peer.process.pid, signal.SIGINT)
        peer.ping()
        peer.process.terminate()
        assert peer.next()[0] == wire.GOODBYE
        peer.tell(wire.END)
        assert peer.outcome() == pluginart.encode(Msg(n=3))
        assert peer.process.wait(PATIENCE) == 0


def test_a_forked_child_neither_holds_the_connection_nor_ignores_sigterm() -> None:
    with launch() as peer:
        peer.greet().send(peer.frames("Do", Msg(text="fork")))
        reply = peer.outcome()
        assert isinstance(reply, bytes)
        child = pluginart.decode(Msg, reply).n
        try:
            peer.process.kill()
            with pytest.raises(EOFError):
                peer.next()
        finally:
            os.kill(child, signal.SIGTERM)
        eventually("the child to end", lambda: not alive(child))
