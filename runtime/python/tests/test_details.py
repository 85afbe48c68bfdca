"""Errors with details. The language pairs in conformance carry them between processes."""

import pickle
from collections.abc import Iterator

import pytest

import pluginart.testing
import testapi
from pluginart import Code, Detail, RpcError, detail_of, details_of, with_details
from pluginart._wire import protocol
from testapi import Config, Msg


def failure(*tables: object) -> RpcError:
    return with_details(RpcError(Code.NOT_FOUND, "no such thing"), *tables)


class Back(testapi.BackHandler):
    def do(self, request: Msg) -> Msg:
        raise failure(*[request] * request.n)


class Passing(testapi.TestHandler):
    def do(self, request: Msg) -> Msg:
        try:
            return testapi.BackClient(pluginart.host()).do(request)
        except RpcError as error:
            if request.text == "wrap":
                raise LookupError("wrapped") from error
            if request.text == "wrap twice":
                inner = LookupError("wrapped")
                inner.__cause__ = error
                raise RuntimeError("again") from inner
            if request.text == "group":
                raise ExceptionGroup("tasks", [error]) from None
            if request.text == "file":
                raise with_details(FileNotFoundError("gone"), request) from None
            if request.text == "recode":
                raise RpcError(Code.ABORTED, "recoded") from error
            if request.text == "hide":
                raise RpcError(Code.ABORTED, "hidden") from None
            raise

    def down(self, request: Msg) -> Iterator[Msg]:
        yield request
        raise failure(Config(n=3))


@pytest.fixture(scope="module")
def client() -> Iterator[testapi.TestClient]:
    with pluginart.testing.start(testapi.new_test_service(Passing()), host=[testapi.new_back_service(Back())]) as conn:
        yield testapi.TestClient(conn)


@pytest.mark.parametrize(
    ("text", "sent", "size", "want"),
    [("", 2, 0, 2), ("wrap", 1, 0, 1), ("recode", 1, 0, 1), ("hide", 1, 0, 0), ("", 70, 0, 64), ("", 5, 300_000, 3)],
)
def test_details_cross_nested_calls(client: testapi.TestClient, text: str, sent: int, size: int, want: int) -> None:
    request = Msg(text=text, n=sent, data=bytes(size))
    with pytest.raises(RpcError) as caught:
        client.do(request)
    assert details_of(caught.value, Msg) == [request] * want
    assert ("were dropped" in caught.value.message) == (0 < want < sent)
    assert detail_of(caught.value, Config) is None


@pytest.mark.parametrize("text", ["wrap twice", "group", "file"])
def test_other_exceptions_keep_the_code_and_details(client: testapi.TestClient, text: str) -> None:
    with pytest.raises(RpcError) as caught:
        client.do(Msg(text=text, n=1))
    assert (caught.value.code, details_of(caught.value, Msg)) == (Code.NOT_FOUND, [Msg(text=text, n=1)])


def test_a_stream_ends_with_details(client: testapi.TestClient) -> None:
    with pytest.raises(RpcError) as caught:
        list(client.down(Msg()))
    assert detail_of(pickle.loads(pickle.dumps(caught.value)), Config) == Config(n=3)


def test_a_bad_detail_does_not_hide_the_failure() -> None:
    shared = failure(Msg(n=1))
    error = with_details(shared, Msg(n=1 << 70), {"a": 1}, Msg(n=2))
    error.details += (Detail("testapi.Msg", b"damaged"),)
    assert (error.code, error.message.count("a detail was dropped")) == (Code.NOT_FOUND, 2)
    assert (details_of(error, Msg), details_of(shared, Msg)) == ([Msg(n=1), Msg(n=2)], [Msg(n=1)])


def test_a_peer_without_the_feature_gets_the_plain_error() -> None:
    assert protocol.encode_result(failure(Msg()), ()) == protocol.encode_result(failure(), ())
