"""A wrong argument is refused at once, by name."""

import contextlib
from collections.abc import AsyncIterator, Iterator
from datetime import timedelta
from typing import Any

import pytest

import pluginart.telemetry
import pluginart.testing
import testapi
from testapi import Msg


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("manifest", [{"name": "p", "path": "p"}]),
        ("lazy", "false"),
        ("on_event", [print]),
        ("on_start", print),
        ("on_start", {"p": None}),
        ("require", {"p": testapi.TEST_INFO}),
        ("services", testapi.new_back_service(testapi.BackHandler())),
        ("client_interceptors", print),
        ("logger", "name"),
        ("close_timeout", "5"),
    ],
)
def test_of_a_host(name: str, value: Any) -> None:
    with pytest.raises(TypeError, match=f"{name} must be"):
        pluginart.Host(**{name: value})


@pytest.mark.parametrize(
    ("name", "value"),
    [("main_thread", "false"), ("max_concurrency", 1.5), ("on_stop", 3), ("service_interceptors", [3])],
)
def test_of_a_plugin(name: str, value: Any) -> None:
    service = testapi.new_test_service(testapi.TestHandler())
    with pytest.raises(TypeError, match=f"{name} must be"), pluginart.testing.start(service, **{name: value}):
        pass


def test_of_a_call() -> None:
    timeout: Any
    with pluginart.testing.start(testapi.new_test_service(testapi.TestHandler())) as conn:
        for timeout in "5", timedelta(seconds=1), float("nan"):
            with pytest.raises(TypeError, match="timeout must be a number of seconds"):
                testapi.TestClient(conn).do(Msg(), timeout=timeout)
        with pytest.raises(TypeError, match="batch_async"):
            pluginart.batch(testapi.TestAsyncClient(conn).do, [Msg()])
    with pytest.raises(TypeError, match="needs a connection"):
        testapi.TestClient(pluginart.Host()).do(Msg())  # type: ignore[arg-type]
    with pytest.raises(TypeError, match="needs a handler"):
        testapi.new_test_service(None)  # type: ignore[arg-type]


def test_of_what_takes_a_connection() -> None:
    wrong: Any = pluginart.Host()
    with pytest.raises(TypeError, match="intercept needs a connection"):
        pluginart.intercept(wrong)
    with pytest.raises(TypeError, match="with_config needs a connection"):
        pluginart.with_config(wrong, Msg())
    with pluginart.testing.start(testapi.new_test_service(testapi.TestHandler())) as conn:
        wrong = testapi.TestClient
        with pytest.raises(TypeError, match="the service must be a generated constant"):
            pluginart.check(conn, wrong)
        with pytest.raises(TypeError, match="the method must be a generated constant"):
            pluginart.supports(conn, wrong.do)
        with pytest.raises(TypeError, match="Up takes a stream"):
            wrong(conn).up(Msg())


def undecorated(call: pluginart.Call) -> Iterator[None]:
    yield


@contextlib.asynccontextmanager
async def awaiting(call: pluginart.Call) -> AsyncIterator[None]:
    yield


async def coroutine(call: pluginart.Call) -> None:
    pass


@pytest.mark.parametrize("interceptor", [undecorated, awaiting, coroutine, repr])
def test_an_interceptor_that_gives_no_context_manager(interceptor: Any) -> None:
    service = testapi.new_test_service(testapi.TestHandler())
    remedy = f"the interceptor {interceptor.__name__} must give a context manager.*@contextlib.contextmanager"
    with pluginart.testing.start(service, service_interceptors=[interceptor]) as conn:
        with pytest.raises(TypeError, match=remedy):
            testapi.TestClient(pluginart.intercept(conn, interceptor)).do(Msg())
        with pytest.raises(pluginart.RpcError, match=remedy):
            testapi.TestClient(conn).do(Msg())


@pytest.mark.parametrize("maker", [pluginart.telemetry.client, pluginart.telemetry.server])
def test_a_tracing_interceptor_that_was_not_made(maker: Any) -> None:
    service = testapi.new_test_service(testapi.TestHandler())
    with pluginart.testing.start(service) as conn, pytest.raises(TypeError, match="call them"):
        testapi.TestClient(pluginart.intercept(conn, maker)).do(Msg())


def test_a_function_that_builds_no_handler() -> None:
    wrong: Any = testapi.TestHandler()
    with pytest.raises(TypeError, match="needs a function that builds a handler"):
        testapi.new_configurable_test_service(wrong)
    nothing: Any = None
    service = testapi.new_configurable_test_service(lambda _: nothing)
    with pluginart.testing.start(service) as conn, pytest.raises(pluginart.RpcError, match="is a return missing"):
        testapi.TestClient(conn).do(Msg())


def test_a_list_of_services() -> None:
    services: Any = [testapi.new_test_service(testapi.TestHandler())]
    with pytest.raises(TypeError, match="unpack it"), pluginart.testing.start(services):
        pass


@pytest.mark.parametrize("result", [None, Msg()])
def test_a_handler_that_gives_no_stream(result: object) -> None:
    class Plain(testapi.TestHandler):
        def down(self, request: Msg) -> Any:
            return result

    class Async(testapi.TestHandler):
        async def down(self, request: Msg) -> Any:  # type: ignore[override]
            return result

    for handler in Plain(), Async():
        service = testapi.new_test_service(handler)
        with pluginart.testing.start(service) as conn, pytest.raises(pluginart.RpcError, match="yield each"):
            list(testapi.TestClient(conn).down(Msg()))


def test_an_error_does_not_name_the_methods_of_the_runtime() -> None:
    error = pluginart.RpcError(pluginart.Code.NOT_FOUND, "no")
    error.plugin, error.method = "p", "/$revive"
    assert str(error) == "plugin p: not_found: no"
