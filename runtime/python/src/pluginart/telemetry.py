"""Interceptors that trace calls with OpenTelemetry. Importing this module needs the package opentelemetry-api."""

import contextlib
from collections.abc import Iterator

from opentelemetry import context, propagate, trace

from ._conn.scope import metadata, with_metadata
from ._errors import Code, RpcError, handler_error
from ._intercept import Call, Interceptor

__all__ = ["client", "server"]


def client(tracer_provider: trace.TracerProvider | None = None) -> Interceptor:
    """Return the interceptor for the side that makes calls. The default provider is the global one."""
    tracer = _tracer(tracer_provider)

    @contextlib.contextmanager
    def send(call: Call) -> Iterator[None]:
        with _span(tracer, trace.SpanKind.CLIENT, call), contextlib.ExitStack() as stack:
            carrier: dict[str, str] = {}
            propagate.inject(carrier)
            for key, value in carrier.items():
                stack.enter_context(with_metadata(key, value))
            yield

    return send


def server(tracer_provider: trace.TracerProvider | None = None) -> Interceptor:
    """Return the interceptor for the side that serves calls. The default provider is the global one."""
    tracer = _tracer(tracer_provider)

    @contextlib.contextmanager
    def serve(call: Call) -> Iterator[None]:
        token = context.attach(propagate.extract(metadata(), context.get_current()))
        try:
            with _span(tracer, trace.SpanKind.SERVER, call):
                yield
        finally:
            context.detach(token)

    return serve


def _tracer(provider: trace.TracerProvider | None) -> trace.Tracer:
    if isinstance(provider, Call):
        raise TypeError("telemetry.client and telemetry.server make interceptors: call them, as in telemetry.client()")
    return trace.get_tracer(__name__, tracer_provider=provider)


@contextlib.contextmanager
def _span(tracer: trace.Tracer, kind: trace.SpanKind, call: Call) -> Iterator[None]:
    attributes = {"rpc.system.name": "pluginart", "rpc.method": str(call.method)}
    if call.plugin:
        attributes["pluginart.plugin"] = call.plugin
    with tracer.start_as_current_span(
        str(call.method), kind=kind, attributes=attributes, record_exception=False, set_status_on_exception=False
    ) as span:
        try:
            yield
        except BaseException as raised:
            error = raised if isinstance(raised, RpcError) else handler_error(raised)
            status = error.code.name.lower() if error.code.name in Code.__members__ else "_OTHER"
            span.set_attribute("rpc.status_code", status)
            if error.code != Code.CANCELED:
                span.set_attribute("error.type", status)
                span.set_status(trace.StatusCode.ERROR, error.message)
            raise
        span.set_attribute("rpc.status_code", "ok")
