"""The package as others install and test with it."""

import asyncio
import io
import random
import sqlite3
import subprocess
import sys
import threading
import zipfile
from pathlib import Path

import pytest

import pluginart.testing
import testapi
from rig import CONTRACTS, PATIENCE, TESTS, Back, eventually, fails
from subject import Async
from testapi import Msg


def test_the_wheel_holds_the_whole_runtime_under_a_name_of_its_own(tmp_path: Path) -> None:
    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", str(tmp_path)]
    subprocess.run(command, cwd=TESTS.parent, check=True, timeout=PATIENCE)
    (wheel,) = tmp_path.glob("pluginart_runtime-*-py3-none-any.whl")
    src = TESTS.parent / "src"
    files = [path for path in (src / "pluginart").rglob("*") if path.is_file() and path.suffix != ".pyc"]
    source = {path.relative_to(src).as_posix() for path in files}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == source
    program = "import sys; sys.path[:0] = sys.argv[1:]; import testapi"
    subprocess.run([sys.executable, "-I", "-S", "-c", program, wheel, CONTRACTS], check=True, timeout=PATIENCE)


def test_an_in_process_plugin_calls_back_and_leaves_no_threads() -> None:
    before = set(threading.enumerate())
    back = testapi.new_back_service(Back(lambda request: Msg(n=request.n + 1)))
    with pluginart.testing.start(testapi.new_test_service(Async("")), host=[back]) as conn:
        assert testapi.TestClient(conn).do(Msg(text="back", n=1), timeout=PATIENCE).n == 2
    eventually("the threads to end", lambda: set(threading.enumerate()) <= before)


def test_batches_inside_many_handlers_stay_within_the_limit_on_calls() -> None:
    handlers, started, gate = 40, [], asyncio.Event()

    class Fan(testapi.TestHandler):
        async def do(self, request: Msg) -> Msg:
            results = await pluginart.batch_async(testapi.BackAsyncClient(pluginart.host()).do, [request] * 64)
            return Msg(n=sum(isinstance(result, Msg) for result in results))

    class Slow(testapi.BackHandler):
        async def do(self, request: Msg) -> Msg:
            started.append(request.n)
            if len(set(started)) == handlers:
                gate.set()
            await gate.wait()
            return request

    with (
        pluginart.testing.start(testapi.new_test_service(Fan()), host=[testapi.new_back_service(Slow())]) as conn,
        pluginart.with_timeout(PATIENCE),
    ):
        replies = pluginart.batch(testapi.TestClient(conn).do, [Msg(n=n) for n in range(handlers)])
    assert replies == [Msg(n=64)] * handlers


def test_sqlite_works_from_handlers_on_one_thread() -> None:
    class Rows(testapi.TestHandler):
        def do(self, request: Msg) -> Msg:
            back = testapi.BackClient(pluginart.host())
            pluginart.batch(back.do, [Msg(), Msg()])
            return testapi.TestClient(pluginart.host()).up(Msg(data=bytes(n)) for (n,) in database.execute("select 5"))

        async def echo(self, request: Msg) -> Msg:
            await asyncio.sleep(0.001)
            return Msg(n=database.execute("select 7").fetchone()[0])

    database = sqlite3.connect(":memory:")
    back = testapi.new_back_service(Back(lambda request: testapi.TestClient(conn).echo(request)))
    host = [back, testapi.new_test_service(Async(""))]
    service = testapi.new_test_service(Rows())
    with pluginart.testing.start(service, host=host, main_thread=True, on_stop=database.close) as conn:
        assert testapi.TestClient(conn).do(Msg(), timeout=PATIENCE).n == 5
        assert testapi.TestClient(conn).echo(Msg(), timeout=PATIENCE).n == 7
    with pytest.raises(sqlite3.ProgrammingError, match="closed"):
        database.execute("select 1")


def test_supports_tells_a_method_from_the_base_class_refusal() -> None:
    def build(config: testapi.Config) -> testapi.TestHandler:
        return Async("") if config.n else testapi.TestHandler()

    with pluginart.testing.start(testapi.new_test_service(Async(""))) as conn:
        assert pluginart.supports(conn, testapi.TEST_ECHO_METHOD)
        assert not pluginart.supports(conn, testapi.TEST_IDEM_METHOD)
    with pluginart.testing.start(testapi.new_configurable_test_service(build)) as conn:
        assert pluginart.supports(pluginart.with_config(conn, testapi.Config(n=1)), testapi.TEST_ECHO_METHOD)
        assert not pluginart.supports(conn, testapi.TEST_ECHO_METHOD)


def test_a_file_goes_through_a_call_and_an_error_is_never_its_end() -> None:
    data = random.Random(1).randbytes(300_000)
    with pluginart.testing.start(testapi.new_test_service(Async(""))) as conn:
        client = testapi.TestClient(conn)
        replies = client.both(pluginart.chunks(io.BytesIO(data), lambda part: Msg(data=part)))
        with pluginart.chunk_reader(replies, lambda reply: reply.data) as file:
            assert file.read(10) + file.read() == data
        with pluginart.chunk_reader(client.down(Msg(text="fail", n=2, data=b"a")), lambda reply: reply.data) as file:
            for _ in range(2):
                with fails(pluginart.Code.ABORTED):
                    file.read()
        with pytest.raises(TypeError, match="binary"):
            client.up(pluginart.chunks(io.StringIO(), lambda part: Msg(data=part)))  # type: ignore[arg-type]
