"""Interceptors, and the pair of them that traces."""

import asyncio
import contextlib
import queue
from collections.abc import Iterator

import pytest
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

import pluginart
import pluginart.telemetry
import pluginart.testing
import testapi as api
from pluginart import Code, RpcError
from rig import PATIENCE, Back, fails
from subject import Async, Common, Plain
from testapi import Msg

both_kinds = pytest.mark.parametrize("handler", [Plain(""), Async("")])


@both_kinds
def test_interceptors_span_the_whole_call_and_see_its_outcome(handler: Common) -> None:
    seen: queue.SimpleQueue[str] = queue.SimpleQueue()

    def note(name: str) -> pluginart.Interceptor:
        @contextlib.contextmanager
        def around(call: pluginart.Call) -> Iterator[None]:
            seen.put(f"{name}>{call.method.name}")
            try:
                with pluginart.with_metadata("who", name):
                    yield
            except RpcError as error:
                seen.put(f"{name}<{error.code}")
                raise
            seen.put(f"{name}<")

        return around

    def heard(count: int) -> str:
        return " ".join(seen.get(timeout=PATIENCE) for _ in range(count))

    service = api.new_test_service(handler)
    with pluginart.testing.start(service, service_interceptors=[note("s")]) as conn:
        client = api.TestClient(pluginart.intercept(conn, note("a"), note("b")))
        pluginart.check(pluginart.intercept(conn, note("a")), api.TEST_INFO)
        assert client.do(Msg(text="context")).text == "s"
        assert heard(6) == "a>Do b>Do s>Do s< b< a<"
        with fails(Code.ABORTED):
            list(client.down(Msg(text="fail", n=2)))
        assert heard(6) == "a>Down b>Down s>Down s<ABORTED b<ABORTED a<ABORTED"
        for _ in client.down(Msg(n=1 << 60)):
            assert pluginart.metadata() == {}
            break
        assert {"a<CANCELED", "s<CANCELED"} <= set(heard(6).split())


@both_kinds
def test_an_interceptor_can_fail_a_call_but_not_make_it_safe_to_repeat(handler: Common) -> None:
    @contextlib.contextmanager
    def guard(call: pluginart.Call) -> Iterator[None]:
        if call.request == Msg(text="exit"):
            raise PermissionError("not that")
        yield
        raise RpcError(Code.UNAVAILABLE, "the audit log is down", not_started=True)

    with pluginart.testing.start(api.new_test_service(handler), service_interceptors=[guard]) as conn:
        with fails(Code.PERMISSION_DENIED, "not that"):
            api.TestClient(conn).do(Msg(text="exit"))
        with fails(Code.UNAVAILABLE, "audit") as caught:
            api.TestClient(conn).do(Msg())
        assert not caught.value.not_started
    with pluginart.testing.start(api.new_test_service(handler)) as conn, fails(Code.UNAVAILABLE, "audit") as caught:
        api.TestClient(pluginart.intercept(conn, guard)).do(Msg())
    assert not caught.value.not_started


@both_kinds
def test_one_trace_follows_a_call_and_its_callback(handler: Common) -> None:
    def refuse(request: Msg) -> Msg:
        raise RpcError(Code.NOT_FOUND, pluginart.metadata()["traceparent"])

    spans, provider = InMemorySpanExporter(), TracerProvider()
    provider.add_span_processor(SimpleSpanProcessor(spans))
    client, server = pluginart.telemetry.client(provider), pluginart.telemetry.server(provider)
    with (
        pluginart.testing.start(
            api.new_test_service(handler),
            host=[api.new_back_service(Back(refuse))],
            service_interceptors=[server],
            client_interceptors=[client],
        ) as conn,
        fails(Code.NOT_FOUND) as caught,
    ):
        asyncio.run(api.TestAsyncClient(pluginart.intercept(conn, client)).do(Msg(text="back")))
    back, served, made = spans.get_finished_spans()
    assert [(span.kind.name, span.name) for span in (made, served, back)] == [
        ("CLIENT", "testapi.Test/Do"),
        ("SERVER", "testapi.Test/Do"),
        ("CLIENT", "testapi.Back/Do"),
    ]
    assert [span.parent and span.parent.span_id for span in (served, back)] == [
        made.context.span_id,
        served.context.span_id,
    ]
    assert f"00-{made.context.trace_id:032x}-{back.context.span_id:016x}" in caught.value.message
    assert (made.attributes or {})["error.type"] == "not_found"
