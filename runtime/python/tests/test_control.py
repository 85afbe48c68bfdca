"""What a host can ask of its plugins' supervisor."""

import asyncio
import contextlib
import queue
import sys
from collections.abc import Iterator
from pathlib import Path

import pytest

import pluginart
import testapi as api
from pluginart import Code
from rig import PATIENCE, SUBJECT, Back, Log, entry, eventually, fails, kill_serve, manifest, spec
from testapi import Msg


def test_a_failed_plugin_is_seen_and_revived(cli: Path) -> None:
    def hear(event: pluginart.Event) -> None:
        events.put((event, host.plugin(event.plugin).status()))
        raise KeyError("a listener's mistake")

    events: queue.SimpleQueue[tuple[pluginart.Event, pluginart.Status]] = queue.SimpleQueue()
    log = Log()
    host = pluginart.Host(specs=[spec("p", max_restarts=0)], on_event=hear, command=cli, logger=log)
    with host:
        plugin, client = host.plugin("p"), api.TestClient(host.plugin("p"))
        started, status = events.get(timeout=PATIENCE)
        assert (started.kind, started.pid, started.run) == ("started", client.do(Msg()).n, 1)
        assert (status.state, status.instances[0].pid, status.last_error) == ("ready", started.pid, None)
        with fails(Code.UNAVAILABLE):
            client.do(Msg(text="exit"))
        exited, failed = events.get(timeout=PATIENCE)[0], events.get(timeout=PATIENCE)[0]
        assert (exited.kind, failed.kind, plugin.status().state) == ("exited", "failed", "failed")
        assert "exit status 3" in str(exited.error)
        assert "exit status 3" in str(plugin.status().last_error)
        plugin.revive()
        assert client.do(Msg()).n == plugin.status().pid != started.pid
        assert plugin.describe() == {"testapi.Test": api.CONTRACT_HASH}
        with fails(Code.NOT_FOUND):
            host.plugin("absent").revive()
    assert log.find("the function on_event raised")


def test_closing_is_heard_of(cli: Path) -> None:
    async def hear(event: pluginart.Event) -> None:
        kinds.append(event.kind)

    async def run() -> None:
        async with pluginart.Host(specs=[spec("p")], on_event=hear, lazy=True, command=cli) as host:
            (plugin,) = await host.plugins_async()
            assert (await plugin.status_async()).state == "idle"
            await plugin.revive_async()

    kinds: list[str] = []
    asyncio.run(run())
    assert kinds == ["started", "stopped"]


@pytest.mark.skipif(sys.platform != "linux", reason="it finds serve through /proc")
def test_updates_outlast_serve_and_a_reload_goes_back_to_the_manifest(cli: Path, tmp_path: Path) -> None:
    with pluginart.Host(manifest(tmp_path, entry("a", SUBJECT)), command=cli, logger=Log()) as host:
        with fails(Code.INVALID_ARGUMENT, r"specs\[1\]: .*colour"):
            host.update([spec("a"), spec("b", colour=[{"é\n": None, "n": 1.5}])])
        with pytest.raises(pluginart.RpcError, match="not today"):
            host.update([spec("b", "refuse")])
        assert [plugin.name for plugin in host.plugins()] == ["a"]
        host.update([spec("b", config={"greeting": 'say "hej"\n'}, path=Path(sys.executable))])
        before = api.TestClient(host.plugin("b")).do(Msg())
        assert before.text == 'say "hej"\n'
        host.plugin("b").reload()
        pid = host.plugin("b").status().pid
        assert pid != before.n

        def restarted() -> bool:
            with contextlib.suppress(pluginart.RpcError):
                return host.plugin("b").status().pid not in (0, pid)
            return False

        kill_serve(pid)
        eventually("serve to be started again", restarted)
        host.reload()
        assert [plugin.name for plugin in host.plugins()] == ["a"]


def test_plugins_are_found_by_service(cli: Path) -> None:
    specs = [spec("a"), spec("broken", path="./absent", optional=True), spec("b", lazy=True)]
    with pluginart.Host(specs=specs, command=cli, logger=Log()) as host:
        plugins, (problem,) = host.serving(api.TEST_INFO)
        assert [(plugin.name, plugin.status().version) for plugin in plugins] == [("a", "1.2.3"), ("b", "1.2.3")]
        assert (problem.plugin, "absent" in problem.message) == ("broken", True)
        plugins, problems = asyncio.run(host.serving_async(api.OTHER_INFO))
        assert (plugins, problems[0].code) == ([], Code.UNIMPLEMENTED)


def test_require_refuses_a_plugin_at_the_start(cli: Path) -> None:
    with fails(Code.CONTRACT_MISMATCH, r"testapi\.Other"):
        pluginart.Host(specs=[spec("p")], require={"p": [api.TEST_INFO, api.OTHER_INFO]}, command=cli).start()


def test_hooks_and_pins_reach_one_process_and_handlers_know_their_caller(cli: Path) -> None:
    @contextlib.contextmanager
    def note(call: pluginart.Call) -> Iterator[None]:
        seen.add(f"{call.plugin}/{pluginart.caller()}/{call.method}")
        yield

    seen: set[str] = set()
    greeted: list[int] = []
    with pluginart.Host(
        specs=[spec("p", instances=2)],
        services=[api.new_back_service(Back())],
        on_start={"p": lambda conn: greeted.append(api.TestClient(conn).do(Msg()).n)},
        client_interceptors=[note],
        service_interceptors=[note],
        command=cli,
    ) as host:
        assert sorted(greeted) == sorted(instance.pid for instance in host.plugin("p").status().instances)
        with host.plugin("p").pin() as conn:
            client = api.TestClient(pluginart.with_config(conn, api.Config(greeting="mine")))
            assert len({(reply.text, reply.n) for reply in (client.do(Msg()) for _ in range(10))}) == 1
            client.do(Msg(text="back"))
            with fails(Code.UNAVAILABLE):
                client.do(Msg(text="exit"))
            with fails(Code.UNAVAILABLE) as caught:
                client.do(Msg())
            assert caught.value.plugin == "p"
        with host.plugin("p").pin() as conn:
            api.TestClient(conn).do(Msg())
        with fails(Code.UNAVAILABLE, "released"):
            api.TestClient(conn).do(Msg())
        eventually("the hook to greet the successor", lambda: len(greeted) == 3)
    assert seen == {"p//testapi.Test/Do", "/p/testapi.Back/Do"}
