"""Starting, health and stopping, under the Go host."""

import asyncio
import json
import logging
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import every
import pluginart
import testapi as api
from pluginart import Code
from rig import PATIENCE, PYTHON_ENV, SUBJECT, Back, Log, alive, entry, eventually, fails, manifest
from testapi import Msg


def test_blocking_handlers_are_not_taken_for_frozen(cli: Path, tmp_path: Path) -> None:
    """The host kills a plugin that is silent for about two seconds."""
    names = ["sleep", "spin", "async"]
    path = manifest(tmp_path, *(entry(name, [*SUBJECT, name], health_interval="100ms") for name in names))
    requests = [Msg(text="sleep", n=5000), Msg(text="spin", n=3000), Msg(text="sleep", n=5000)]
    with pluginart.Host(path, command=cli) as host, ThreadPoolExecutor() as pool:
        clients = [api.TestClient(host.plugin(name)) for name in names]
        pids = [client.do(Msg()).n for client in clients]
        assert [reply.n for reply in pool.map(api.TestClient.do, clients, requests)] == pids


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the host cannot see who uses the CPU")
def test_a_call_that_keeps_the_interpreter_lock_gets_max_block_while_it_computes(cli: Path, tmp_path: Path) -> None:
    names = ["patient", "brief", "frozen"]
    path = manifest(tmp_path, *(entry(name, [*SUBJECT, name], health_interval="100ms") for name in names))
    requests = [Msg(text="hog", n=4000), Msg(text="hog", n=600_000), Msg(text="freeze")]
    with pluginart.Host(path, command=cli) as host, ThreadPoolExecutor() as pool:
        clients = [api.TestClient(host.plugin(name)) for name in names]
        pid = clients[0].do(Msg()).n
        patient, brief, frozen = (
            pool.submit(c.do, r, timeout=PATIENCE) for c, r in zip(clients, requests, strict=True)
        )
        assert patient.result().n == pid
        assert "raise max_block" in str(brief.exception())
        assert "raise health_interval" in str(frozen.exception())


@pytest.mark.parametrize("transport", ["socket", "stdio"])
def test_prints_and_records_reach_the_log(cli: Path, tmp_path: Path, transport: str) -> None:
    path, log = manifest(tmp_path, entry("p", [*SUBJECT, "noisy"], transport=transport)), Log()
    with pluginart.Host(path, command=cli, logger=log) as host:
        client = api.TestClient(host.plugin("p"))
        client.do(Msg(text="print"))
        assert client.echo(Msg(data=bytes(1 << 20))).data == bytes(1 << 20)
        log.wait("before the handshake", plugin="p")
        assert log.wait("loading", plugin="p", count=1).levelno == logging.INFO
        log.wait("printed ''", plugin="p")
        assert log.wait("logged \N{SNOWMAN}", plugin="p", count=3).levelno == logging.WARNING
    assert all(record.getMessage().isprintable() for record in log.records)


def test_a_plugin_that_hangs_before_main_has_been_heard(cli: Path, tmp_path: Path) -> None:
    path, log = manifest(tmp_path, entry("p", [*SUBJECT, "noisy", "early child", "hang"], lazy=True)), Log()
    with pluginart.Host(path, command=cli, logger=log, close_timeout=0) as host:
        with fails(Code.DEADLINE_EXCEEDED):
            api.TestClient(host.plugin("p")).echo(Msg(), timeout=0.2)
        log.wait("before the handshake")
        assert log.wait("holds").getMessage().startswith("holds 0")


def test_exit_hooks_and_threads_get_the_shutdown_timeout(cli: Path, tmp_path: Path) -> None:
    path, log = manifest(tmp_path, entry("p", [*SUBJECT, "slow exit"], shutdown_timeout="1m")), Log()
    pluginart.Host(path, command=cli, logger=log).start().close()
    assert log.find("the exit hook ran")


@pytest.mark.parametrize("quirk", ["", "main thread"])
def test_the_event_loop_outlives_what_would_stop_it(cli: Path, tmp_path: Path, quirk: str) -> None:
    with pluginart.Host(manifest(tmp_path, entry("p", [*SUBJECT, "async", quirk])), command=cli) as host:
        client = api.TestClient(host.plugin("p"))
        pid = client.do(Msg()).n
        with fails(Code.INTERNAL, "SystemExit: 4"):
            client.do(Msg(text="quit in a task"), timeout=PATIENCE)
        client.do(Msg(text="stop the loop"), timeout=PATIENCE)
        assert client.do(Msg(), timeout=PATIENCE).n == pid


@pytest.mark.parametrize("kind", ["plain", "async"])
def test_handlers_stay_on_the_main_thread_through_nested_calls(cli: Path, tmp_path: Path, kind: str) -> None:
    def answer(request: Msg) -> Msg:
        return (
            client.do(Msg(text="back" if request.n else "thread", n=request.n - 1))
            if request.text == "back"
            else request
        )

    path = manifest(tmp_path, entry("p", [*SUBJECT, kind, "main thread", "hooks"]))
    with pluginart.Host(path, services=[api.new_back_service(Back(answer))], command=cli) as host:
        client = api.TestClient(host.plugin("p"))
        with pluginart.with_timeout(PATIENCE):
            replies = pluginart.batch(client.do, [Msg(text="back", n=n % 4) for n in range(20)])
            assert replies == [Msg(text="MainThread")] * 20
            assert list(client.both([Msg(data=bytes(70_000))] * 40)) == [Msg(data=bytes(70_000))] * 40


def test_hooks_call_the_host_and_close_lets_calls_finish(cli: Path, tmp_path: Path) -> None:
    heard, log = [], Log()

    def hear(request: Msg) -> Msg:
        heard.append(request.text)
        return request

    path = manifest(tmp_path, entry("p", [*SUBJECT, "hooks"]))
    host = pluginart.Host(path, services=[api.new_back_service(Back(hear))], command=cli, logger=log)
    client = api.TestClient(host.plugin("p"))
    with fails(Code.UNAVAILABLE, "not started"):
        client.echo(Msg())
    with ThreadPoolExecutor() as pool, host:
        assert heard == ["start"]
        call = pool.submit(client.do, Msg(text="sleep", n=1500))
        log.wait("sleeping")
    assert heard == ["start", "stop"]
    assert log.find("released")
    assert not alive(call.result().n)
    with fails(Code.UNAVAILABLE, "closed"):
        client.echo(Msg())
    host.close()


def test_an_async_host_serves_nested_calls_on_its_own_loop(cli: Path, tmp_path: Path) -> None:
    class Countdown(api.BackHandler):
        async def do(self, request: Msg) -> Msg:
            assert threading.current_thread() is threading.main_thread()
            if not request.n:
                return Msg(text="bottom")
            return await api.TestAsyncClient(host.plugin("p")).do(Msg(text="back", n=request.n - 1))

    async def run() -> None:
        async with host:
            reply = await api.TestAsyncClient(host.plugin("p")).do(Msg(text="back", n=5), timeout=PATIENCE)
            assert reply.text == "bottom"
            with fails(Code.FAILED_PRECONDITION, "use the async client"):
                api.TestClient(host.plugin("p")).do(Msg(text="back"), timeout=PATIENCE)
            with fails(Code.NOT_FOUND, "absent"):
                await api.TestAsyncClient(host.plugin("absent")).echo(Msg())
            with fails(Code.UNIMPLEMENTED, "every.Mirror"):
                await pluginart.check_async(host.plugin("p"), every.MIRROR_INFO)

    path = manifest(tmp_path, entry("p", [*SUBJECT, "single"]))
    host = pluginart.Host(path, services=[api.new_back_service(Countdown())], command=cli)
    asyncio.run(run())


def test_a_failed_start_says_why(cli: Path, tmp_path: Path) -> None:
    with fails(Code.NOT_FOUND, "PLUGINART"):
        pluginart.Host(command=tmp_path / "nothing").start()
    with pytest.raises(pluginart.RpcError, match=r"absent\.toml"):
        pluginart.Host(tmp_path / "absent.toml", command=cli).start()
    with pytest.raises(pluginart.RpcError, match="colour"):
        pluginart.Host(manifest(tmp_path, entry("p", SUBJECT, colour=1)), command=cli).start()
    with pytest.raises(pluginart.RpcError, match="not today"):
        pluginart.Host(manifest(tmp_path, entry("p", [*SUBJECT, "refuse"])), command=cli).start()


HOST = """
import os, sys, pluginart, testapi
host = pluginart.Host(sys.argv[1], command=sys.argv[2]).start()
client = testapi.TestClient(host.plugin("p"))
print(client.do(testapi.Msg()).n, flush=True)
client.do(testapi.Msg(text="sleep", n=600_000))
"""


def test_plugins_end_with_a_killed_python_host(cli: Path, tmp_path: Path) -> None:
    path = manifest(tmp_path, entry("p", [*SUBJECT, "stubborn"], shutdown_timeout="10m"))
    with subprocess.Popen([sys.executable, "-c", HOST, path, cli], env=PYTHON_ENV, stdout=subprocess.PIPE) as host:
        try:
            assert host.stdout
            pid = int(host.stdout.readline())
            assert alive(pid)
        finally:
            host.kill()
    eventually("the plugin to exit", lambda: not alive(pid))


def test_run_by_hand_a_plugin_says_what_it_is() -> None:
    result = subprocess.run(SUBJECT, env=PYTHON_ENV, capture_output=True, text=True, timeout=PATIENCE)
    assert (result.returncode, result.stdout) == (2, "")
    assert f"testapi.Test  ({api.CONTRACT_HASH})" in result.stderr
    assert "dropped PLUGINART_TRANSPORT" in result.stderr
    assert subprocess.check_output([*SUBJECT, "--version"], env=PYTHON_ENV, timeout=PATIENCE) == b"subject 1.2.3\n"


@pytest.mark.parametrize("descriptor", [0, 9])
def test_a_lost_descriptor_is_explained(descriptor: int) -> None:
    env = {**PYTHON_ENV, "PLUGINART_TRANSPORT": f"fd:{descriptor}"}
    result = subprocess.run(
        SUBJECT, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=PATIENCE
    )
    assert result.returncode == 1
    assert result.stderr.startswith(f"subject: descriptor {descriptor}, the connection to the host, did not reach")


@pytest.mark.parametrize("quirk", ["", "no unix", "main thread"])
def test_a_host_attaches_to_a_listening_plugin(cli: Path, tmp_path_factory: pytest.TempPathFactory, quirk: str) -> None:
    folder = tmp_path_factory.mktemp("l")  # A socket's path must be short.
    manifest(folder, entry("subject", ["./absent"]))

    def call(setting: str) -> subprocess.CompletedProcess[str]:
        command = [str(cli), "call", "subject", "Do", "{}"]
        env = {**os.environ, "PLUGINART_ATTACH": setting}
        return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=PATIENCE)

    command = [*SUBJECT, quirk, f"--listen={folder / 's'}"]
    with subprocess.Popen(command, env=PYTHON_ENV, stdout=subprocess.PIPE, text=True) as plugin:
        try:
            assert plugin.stdout
            setting = plugin.stdout.readline().strip().removeprefix("PLUGINART_ATTACH=")
            assert "token" in call(setting.replace("=", "=0", 1)).stderr
            for _ in range(2):
                assert json.loads(call(setting).stdout)["n"] == plugin.pid
            plugin.send_signal(signal.SIGTERM)
            assert plugin.wait(PATIENCE) == 0
        finally:
            plugin.kill()
    assert not (folder / "s").exists()


@pytest.mark.parametrize("quirk", ["plain", "async", "main thread"])
def test_a_handler_s_children_and_threads_end_as_in_any_program(cli: Path, tmp_path: Path, quirk: str) -> None:
    log = Log()
    with pluginart.Host(manifest(tmp_path, entry("p", [*SUBJECT, quirk])), command=cli, logger=log) as host:
        client = api.TestClient(host.plugin("p"))
        assert client.do(Msg(text="fork and exit", n=7), timeout=PATIENCE).n == 7
        client.do(Msg(text="start a thread"))
    assert log.find("flushed")


def test_a_sigterm_that_reaches_another_thread_stops_the_plugin(cli: Path, tmp_path: Path) -> None:
    stopped = threading.Event()

    def note(event: pluginart.Event) -> None:
        if event.kind == "exited":
            stopped.set()

    with pluginart.Host(manifest(tmp_path, entry("p", SUBJECT)), command=cli, on_event=note) as host:
        api.TestClient(host.plugin("p")).do(Msg(text="terminate"), timeout=PATIENCE)
        assert stopped.wait(PATIENCE)
