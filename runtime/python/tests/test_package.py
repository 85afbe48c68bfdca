"""The package as others install and test with it."""

import asyncio
import subprocess
import sys
import threading
import zipfile
from pathlib import Path

import pluginart.testing
import testapi
from rig import CONTRACTS, PATIENCE, TESTS, Back, eventually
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
