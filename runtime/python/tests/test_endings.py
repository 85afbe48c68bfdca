"""What each side is told when a call ends badly."""

import asyncio
import queue
import time
from collections.abc import AsyncIterator, Iterator

import pytest

import pluginart
import pluginart.testing
import testapi as api
from pluginart import Code, RpcError, Stream
from rig import PATIENCE, Back, fails
from subject import Plain
from testapi import Msg


class Sink(Plain):
    """Reports how each upload ended."""

    def __init__(self) -> None:
        super().__init__("")
        self.began: queue.SimpleQueue[None] = queue.SimpleQueue()
        self.endings: queue.SimpleQueue[str] = queue.SimpleQueue()

    def up(self, requests: Stream[Msg]) -> Msg:
        try:
            for _ in requests:
                self.began.put(None)
        except RpcError:
            self.endings.put("cut")
            raise
        self.endings.put("whole")
        return Msg()


def test_an_upload_whose_source_stops_with_its_task_is_not_whole() -> None:
    async def run(client: api.TestAsyncClient) -> None:
        stop = asyncio.Event()

        async def source() -> AsyncIterator[Msg]:
            yield Msg()
            await stop.wait()

        task = asyncio.create_task(client.up(source()))
        await asyncio.to_thread(sink.began.get, timeout=PATIENCE)
        stop.set()
        task.cancel()
        await asyncio.wait([task])

    sink = Sink()
    with pluginart.testing.start(api.new_test_service(sink)) as conn:
        for _ in range(20):
            asyncio.run(run(api.TestAsyncClient(conn)))
            assert sink.endings.get(timeout=PATIENCE) == "cut"


def test_streams_whose_source_stops_at_the_deadline_are_not_whole() -> None:
    def until_the_deadline() -> Iterator[Msg]:
        yield Msg()
        while pluginart.time_left():
            pass

    class Source(Sink):
        def down(self, request: Msg) -> Iterator[Msg]:
            return until_the_deadline()

    sink = Source()
    with pluginart.testing.start(api.new_test_service(sink)) as conn:
        for _ in range(10):
            with fails(Code.DEADLINE_EXCEEDED), pluginart.with_timeout(0.02):
                api.TestClient(conn).up(until_the_deadline())
            with fails(Code.DEADLINE_EXCEEDED), pluginart.with_timeout(0.02):
                list(api.TestClient(conn).down(Msg()))
    assert "whole" not in [sink.endings.get() for _ in range(sink.endings.qsize())]


def test_replies_that_are_read_past_the_deadline_do_not_end_normally() -> None:
    def read(client: api.TestClient) -> None:
        for _ in client.down(Msg(n=1), timeout=0.2):
            time.sleep(0.2)

    with pluginart.testing.start(api.new_test_service(Plain(""))) as conn, fails(Code.DEADLINE_EXCEEDED):
        read(api.TestClient(conn))


def test_a_refusal_of_the_source_does_not_make_an_upload_safe_to_repeat() -> None:
    with pluginart.testing.start(api.new_test_service(Plain(""))) as conn, fails(Code.UNIMPLEMENTED) as caught:
        api.TestClient(conn).up(api.BackClient(conn).down(Msg()))
    assert (caught.value.method, caught.value.not_started) == ("testapi.Back/Down", False)


def test_the_stack_of_a_callback_stays_in_the_host(caplog: pytest.LogCaptureFixture) -> None:
    def broken(request: Msg) -> Msg:
        raise KeyError("lost")

    host = [api.new_back_service(Back(broken))]
    with pluginart.testing.start(api.new_test_service(Plain("")), host=host) as conn, fails(Code.INTERNAL) as caught:
        api.TestClient(conn).do(Msg(text="back"))
    assert caught.value.message.endswith("KeyError: 'lost'")
    assert "Traceback" not in caught.value.message
    assert "in broken" in caplog.text
