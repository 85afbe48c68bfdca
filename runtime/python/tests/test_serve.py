"""A host's `pluginart serve` process, through forks and its own death."""

import asyncio
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import pluginart
import testapi as api
from pluginart import Code
from rig import PATIENCE, PYTHON_ENV, SUBJECT, Back, Log, alive, entry, eventually, fails, kill_serve, manifest
from testapi import Msg

FORKS = """
import os, sys, pluginart, testapi
from testapi import Msg
with pluginart.Host(sys.argv[1], command=sys.argv[2]) as host:
    client = testapi.TestClient(pluginart.with_config(host.plugin("p"), testapi.Config(greeting="hej")))
    first = client.do(Msg())
    stream, dropped = (client.down(Msg(n=100, data=bytes(1 << 16))) for _ in range(2))
    next(stream), next(dropped)
    os.chdir("/")
    if os.fork() == 0:
        del dropped
        try:
            next(stream)
        except pluginart.RpcError as error:
            print(error.message)
        own = client.do(Msg())
        print(own.text, own.n != first.n)
        sys.exit()
    os.wait()
    if os.fork() == 0:
        sys.exit()
    os.wait()
    print(len([*stream, *dropped]), client.do(Msg()) == first)
"""

HOLDS = """
import os, sys, pluginart, testapi
host = pluginart.Host(sys.argv[1], command=sys.argv[2]).start()
print(testapi.TestClient(host.plugin("p")).do(testapi.Msg()).n, flush=True)
if os.fork() == 0:
    sys.stdin.read()
os._exit(0)
"""


def test_a_forked_child_has_plugins_of_its_own_and_leaves_its_parents_alone(cli: Path, tmp_path: Path) -> None:
    command = [sys.executable, "-c", FORKS, manifest(tmp_path, entry("p", SUBJECT)).name, str(cli)]
    result = subprocess.run(command, cwd=tmp_path, env=PYTHON_ENV, capture_output=True, text=True, timeout=PATIENCE)
    lines = ["the connection belongs to the process that forked this one", "hej True", "198 True"]
    assert result.stdout.splitlines() == lines, result.stderr


def test_a_forked_child_does_not_keep_its_parents_plugins_alive(cli: Path, tmp_path: Path) -> None:
    command = [sys.executable, "-c", HOLDS, str(manifest(tmp_path, entry("p", SUBJECT))), str(cli)]
    with subprocess.Popen(command, env=PYTHON_ENV, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as host:
        assert host.stdout
        pid = int(host.stdout.readline())
        eventually("the plugin to exit", lambda: not alive(pid))


def test_each_worker_of_gunicorn_gets_its_own_replies(cli: Path, tmp_path: Path) -> None:
    def get(n: int) -> tuple[int, int]:
        with socket.create_connection(listener.getsockname(), PATIENCE) as client, client.makefile("rb") as response:
            client.sendall(f"GET /{n} HTTP/1.0\r\n\r\n".encode())
            path, worker, plugin = response.read().decode().splitlines()[-1].split()
        assert path == f"/{n}"
        return int(worker), int(plugin)

    env = {
        **PYTHON_ENV,
        "MANIFEST": str(manifest(tmp_path, entry("p", SUBJECT))),
        "PLUGINART": str(cli),
        "HOME": str(tmp_path),
    }
    listener = socket.create_server(("127.0.0.1", 0))
    options = ["--preload", "--workers=2", "--max-requests=25", f"--bind=fd://{listener.fileno()}"]
    command = [sys.executable, "-m", "gunicorn", *options, "web:app"]
    with listener, subprocess.Popen(command, env=env, pass_fds=[listener.fileno()], stdout=subprocess.PIPE) as master:
        try:
            assert master.stdout
            masters = int(master.stdout.readline())
            with ThreadPoolExecutor(4) as pool:
                pairs = set(pool.map(get, range(80)))
            assert alive(masters)
        finally:
            master.terminate()
    workers, plugins = map(set, zip(*pairs, strict=True))
    assert len(pairs) == len(workers) == len(plugins - {masters}) > 2
    eventually("every plugin to exit", lambda: not any(map(alive, {masters, *plugins})))


@pytest.mark.skipif(sys.platform != "linux", reason="it finds serve through /proc")
def test_serve_is_started_again_while_the_event_loop_answers_start_hooks(cli: Path, tmp_path: Path) -> None:
    class Hears(Back):
        async def do(self, request: Msg) -> Msg:  # type: ignore[override]
            heard.append(request.text)
            return request

    async def run() -> None:
        async with pluginart.Host(path, services=[api.new_back_service(Hears())], command=cli, logger=log) as host:
            client = api.TestAsyncClient(host.plugin("p"))
            first = (await client.do(Msg())).n
            call = asyncio.create_task(client.do(Msg(text="wait")))
            await asyncio.to_thread(log.wait, "waiting")
            kill_serve(first)
            with fails(Code.UNAVAILABLE) as caught:
                await call
            assert not caught.value.not_started
            second = (await client.do(Msg(), timeout=PATIENCE)).n
            assert second != first

            text = path.read_text()
            path.write_text("broken")
            kill_serve(second)
            await asyncio.to_thread(log.wait, "pluginart serve did not start again")
            with pytest.raises(pluginart.RpcError, match=r"pluginart\.toml"):
                await client.do(Msg())
            with fails(Code.DEADLINE_EXCEEDED):
                await client.do(Msg(), timeout=0.01)
            path.write_text(text)
            await client.do(Msg(), timeout=PATIENCE)

    heard: list[str] = []
    path, log = manifest(tmp_path, entry("p", [*SUBJECT, "hooks"])), Log()
    asyncio.run(run())
    assert heard == ["start", "start", "start", "stop"]
