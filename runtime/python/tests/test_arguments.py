"""A wrong argument is refused at once, by name."""

from datetime import timedelta
from typing import Any

import pytest

import pluginart.testing
import testapi
from testapi import Msg


@pytest.mark.parametrize(
    ("name", "value"),
    [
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
