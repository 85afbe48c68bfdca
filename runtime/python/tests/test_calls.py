"""A Python host calls plain, async and Go plugins. The Go host, in pluginart serve, stands between them."""

import asyncio
import contextvars
import gc
import queue
import random
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import pytest

import pluginart
import testapi as api
from pluginart import Code, RpcError
from rig import PATIENCE, SUBJECT, Back, Log, entry, fails, manifest
from testapi import Msg

NAMES = ["plain", "async", "go"]
LIMIT = 8 << 20
FOREVER = 1 << 60


@dataclass
class World:
    host: pluginart.Host
    log: Log
    back: Back


@pytest.fixture(scope="module")
def world(programs: Path, cli: Path, tmp_path_factory: pytest.TempPathFactory) -> Iterator[World]:
    commands = {"plain": SUBJECT, "async": [*SUBJECT, "async"], "go": [str(programs / "goplugin")]}
    keys = {"calls": NAMES, "max_message_bytes": LIMIT, "config.greeting": "hello"}
    path = manifest(tmp_path_factory.mktemp("calls"), *(entry(name, commands[name], **keys) for name in NAMES))
    log, back = Log(), Back()
    with pluginart.Host(path, services=[api.new_back_service(back)], command=cli, logger=log) as host:
        yield World(host, log, back)


@pytest.fixture(params=NAMES)
def name(request: pytest.FixtureRequest) -> str:
    return str(request.param)


@pytest.fixture
def conn(world: World, name: str) -> pluginart.Conn:
    return world.host.plugin(name)


@pytest.fixture
def client(conn: pluginart.Conn) -> api.TestClient:
    return api.TestClient(conn)


@pytest.mark.parametrize("size", [0, 64, 65536, 6 << 20])
def test_a_message_comes_back_unchanged(client: api.TestClient, size: int) -> None:
    request = Msg(text="é\0\N{GRINNING FACE}", n=-(1 << 63), data=random.Random(size).randbytes(size))
    assert client.echo(request) == request


def test_only_the_oversized_call_fails(client: api.TestClient) -> None:
    with fails(Code.RESOURCE_EXHAUSTED, rf"\d+.*{LIMIT}"):
        client.echo(Msg(data=bytes(LIMIT)))
    with fails(Code.RESOURCE_EXHAUSTED, rf"\d+.*{LIMIT}"):
        client.do(Msg(text="big", n=LIMIT))
    assert len(client.do(Msg(text="big", n=LIMIT - 64)).data) == LIMIT - 64


def test_errors_keep_their_code_and_origin(client: api.TestClient, name: str) -> None:
    with fails(Code.NOT_FOUND) as caught:
        client.do(Msg(text="fail"))
    assert str(caught.value) == f"plugin {name}: testapi.Test/Do: not_found: no such thing"
    assert caught.value.from_handler
    with fails(Code.UNIMPLEMENTED):
        client.idem(Msg())
    with fails(Code.INVALID_ARGUMENT, r"Msg\.n") as caught:
        client.echo(Msg(n=1 << 63))
    assert caught.value.not_started


def test_an_exception_fails_its_own_call_with_a_stack(client: api.TestClient) -> None:
    requests: queue.SimpleQueue[Msg | None] = queue.SimpleQueue()
    replies = client.both(iter(requests.get, None))
    requests.put(Msg(n=1))
    assert next(replies).n == 1
    with fails(Code.INTERNAL, r"(?s)boom.*(subject\.py|main\.go)"):
        client.do(Msg(text="panic"))
    requests.put(Msg(n=2))
    requests.put(None)
    assert list(replies) == [Msg(n=2)]


def test_a_deadline_ends_the_call(client: api.TestClient) -> None:
    with fails(Code.DEADLINE_EXCEEDED):
        client.do(Msg(text="wait"), timeout=0.05)
    with fails(Code.DEADLINE_EXCEEDED) as caught, pluginart.with_timeout(0):
        client.echo(Msg())
    assert caught.value.not_started


def test_calls_overlap_and_cancelling_one_reaches_its_handler(world: World, conn: pluginart.Conn, name: str) -> None:
    async def run() -> None:
        client = api.TestAsyncClient(conn)
        tasks = {n: asyncio.create_task(client.do(Msg(text="wait", n=n))) for n in range(1, 6)}
        for n in tasks:
            await asyncio.to_thread(world.log.wait, "waiting", plugin=name, n=n)
        for n, task in tasks.items():
            assert (await client.echo(Msg(n=n))).n == n
            assert not world.log.find("stopped", plugin=name, n=n)
            task.cancel()
            await asyncio.to_thread(world.log.wait, "stopped", plugin=name, n=n)

    asyncio.run(run())


def test_threads_share_a_client(client: api.TestClient) -> None:
    requests = [Msg(n=n, data=bytes([n % 256]) * (n * 997 % 100_000)) for n in range(200)]
    with ThreadPoolExecutor(16) as pool:
        assert list(pool.map(client.echo, requests)) == requests


def test_a_batch_has_an_outcome_for_each_request(client: api.TestClient, conn: pluginart.Conn) -> None:
    requests = [Msg(text="big", n=1), Msg(text="fail"), Msg(text="big", n=2)] * 30
    later = asyncio.run(pluginart.batch_async(api.TestAsyncClient(conn).do, requests))
    for results in pluginart.batch(client.do, requests), later:
        outcomes = [result.code if isinstance(result, RpcError) else result.data for result in results]
        assert outcomes == [b"\0", Code.NOT_FOUND, b"\0\0"] * 30


def test_streams_outlast_their_window(client: api.TestClient) -> None:
    requests = [Msg(n=n, data=bytes(70_000)) for n in range(60)]
    assert list(client.down(Msg(n=60, data=bytes(70_000)))) == requests
    assert client.up(requests).n == 60 * 70_000
    assert list(client.both(requests)) == requests
    assert (list(client.down(Msg())), client.up([]), list(client.both([]))) == ([], Msg(), [])


def test_async_streams(conn: pluginart.Conn) -> None:
    async def requests() -> AsyncIterator[Msg]:
        for n in range(40):
            yield Msg(n=n, data=bytes(70_000))

    async def run() -> None:
        client = api.TestAsyncClient(conn)
        assert [reply.n async for reply in client.down(Msg(n=3))] == [0, 1, 2]
        assert (await client.up(requests())).n == 40 * 70_000
        assert [reply.n async for reply in client.both(requests())] == list(range(40))

    asyncio.run(run())


def test_a_reader_holds_back_and_then_stops_the_producer(world: World, client: api.TestClient, name: str) -> None:
    for reply in client.down(Msg(text="slow", n=FOREVER, data=bytes(1 << 16))):
        assert [client.echo(Msg(n=n)).n for n in range(50)] == list(range(50))
        assert reply.n == 0
        break
    assert vars(world.log.wait("produced", plugin=name, text="slow"))["n"] < 100


def test_a_forgotten_stream_is_cancelled(world: World, client: api.TestClient, name: str) -> None:
    replies = client.down(Msg(text="forgotten", n=FOREVER, data=bytes(1 << 16)))
    next(replies)
    cycle: list[object] = [replies]
    cycle.append(cycle)
    del replies, cycle
    gc.collect()
    world.log.wait("produced", plugin=name, text="forgotten")


def test_replies_come_before_the_error_that_follows_them(client: api.TestClient) -> None:
    replies = client.down(Msg(text="fail", n=2))
    assert [next(replies).n, next(replies).n] == [0, 1]
    with fails(Code.ABORTED, "ran dry"):
        next(replies)


def test_a_failing_source_of_requests_fails_the_call(client: api.TestClient) -> None:
    def requests() -> Iterator[Msg]:
        yield Msg()
        raise KeyError("lost")

    with pytest.raises(KeyError, match="lost"):
        client.up(requests())


def test_a_callback_runs_in_the_context_of_its_cause(world: World, client: api.TestClient) -> None:
    user = contextvars.ContextVar[str]("user")
    user.set("ada")
    world.back.answer = lambda request: Msg(text=user.get(), data=request.data)
    data = random.Random(1).randbytes(1 << 20)
    assert client.do(Msg(text="back", data=data)) == Msg(text="ada", data=data)


def test_a_callback_may_stream(world: World) -> None:
    replies = api.TestClient(world.host.plugin("plain")).down(Msg(text="back", n=3))
    assert [reply.n for reply in replies] == [0, 1, 2]


@pytest.mark.parametrize("peer", NAMES)
def test_metadata_deadlines_and_concerns_follow_a_call_to_a_peer(client: api.TestClient, peer: str) -> None:
    with pluginart.with_metadata("who", "Zoë"), pluginart.collect_concerns() as concerns:
        reply = client.do(Msg(text="peer", data=peer.encode()), timeout=1000)
    assert (reply.text, concerns) == ("Zoë", ["looked"])
    assert 1000 - PATIENCE < reply.n < 1000


def test_an_unlisted_peer_is_refused(client: api.TestClient) -> None:
    with fails(Code.PERMISSION_DENIED, "stranger"):
        client.do(Msg(text="peer", data=b"stranger"))


def test_each_configuration_has_its_handler(client: api.TestClient, conn: pluginart.Conn) -> None:
    clients = [api.TestClient(pluginart.with_config(conn, api.Config(greeting=text))) for text in ("hej", "hola")]
    assert [c.do(Msg()).text for c in [client, *clients] * 2] == ["hello", "hej", "hola"] * 2
    assert clients[0].up([Msg(data=b"ab")]).n == 2
    with fails(Code.INVALID_ARGUMENT, "n is negative"):
        api.TestClient(pluginart.with_config(conn, api.Config(n=-1))).echo(Msg())


def test_a_client_can_ask_what_is_served(conn: pluginart.Conn) -> None:
    pluginart.check(conn, api.TEST_INFO)
    assert pluginart.supports(conn, api.TEST_ECHO_METHOD)
    assert not asyncio.run(pluginart.supports_async(conn, api.OTHER_DO_METHOD))


@pytest.mark.parametrize("name", ["plain", "async"])
def test_a_bad_reply_or_sys_exit_fails_only_its_call(client: api.TestClient) -> None:
    pid = client.do(Msg()).n
    with fails(Code.INTERNAL, r"encode the reply: Msg\.n"):
        client.do(Msg(text="wrong"))
    with fails(Code.INTERNAL, "SystemExit"):
        client.do(Msg(text="quit"))
    assert client.do(Msg()).n == pid


@pytest.mark.parametrize("name", ["plain", "go"])
def test_a_crash_is_an_error_and_the_client_outlives_it(conn: pluginart.Conn) -> None:
    client = api.TestClient(pluginart.with_config(conn, api.Config(greeting="again")))
    before = client.do(Msg())
    with fails(Code.UNAVAILABLE):
        list(client.down(Msg(text="exit", n=1)))
    after = client.do(Msg(), timeout=PATIENCE)
    assert after.text == "again"
    assert after.n != before.n
