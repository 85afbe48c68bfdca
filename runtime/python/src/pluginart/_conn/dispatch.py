"""Choosing the handler of a call, and the thread that runs it."""

import asyncio
import contextvars
import inspect
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any

from .._arguments import expect
from .._contract import ServiceInfo
from .._errors import Code, RpcError, handler_error
from .._intercept import Around, Call, Interceptor
from .._runner import Runner
from .._service import Route, Service
from .._wire import protocol
from .callee import Incoming
from .configs import Configurations, Prepared
from .deliver import deliver, deliver_async, fail, request_of
from .exchange import Exchange

Hook = Callable[[], object]

_QUICK_SECONDS = 0.0005


class Dispatcher:
    """Serves one connection's calls. A plain handler runs on a thread, an async one on the loop."""

    def __init__(
        self,
        services: Sequence[Service],
        runner: Runner,
        *,
        max_concurrency: int | None = None,
        interceptors: Sequence[Interceptor] = (),
        own: Mapping[str, Callable[[bytes], object]] | None = None,
    ) -> None:
        """`own` has the functions, plain or async, of methods such as /$start. Each takes its request."""
        self._services: dict[str, Service] = {}
        for service in services:
            if isinstance(service, list | tuple):
                raise TypeError("a list stands in the place of a service: unpack it, as in main(*services)")
            if not isinstance(service, Service):
                raise TypeError(f"{service!r} is not a service: wrap it with the generated new_…_service")
            if self._services.setdefault(service.info.name, service) is not service:
                raise ValueError(f"the service {service.info.name} is given twice")
        expect(isinstance(max_concurrency, Integral | None), "max_concurrency", "an integer", max_concurrency)
        if max_concurrency is not None and max_concurrency < 1:
            raise ValueError("max_concurrency must be at least 1")
        self._runner = runner
        self._interceptors = tuple(interceptors)
        self._own = own or {}
        self._lock = threading.Lock()
        self._free = max_concurrency
        self._queue: deque[tuple[Incoming, Hook]] = deque()
        self._tasks: set[asyncio.Task[None]] = set()
        self.configurations = Configurations(runner)

    def infos(self) -> list[ServiceInfo]:
        return [service.info for service in self._services.values()]

    def dispatch(self, call: Incoming) -> None:
        """Start a call. This runs on the reading thread, so it never waits."""
        try:
            service_name, _, name = call.header.method.partition("/")
            service = self._services.get(service_name)
            route = service.routes.get(name) if service else None
            if service and route:
                self._start(call, service, route)
            else:
                self._builtin(call, service, name)
        except RpcError as error:
            call.finish(None, error)
        except RuntimeError as error:  # No more threads.
            call.finish(None, RpcError(Code.RESOURCE_EXHAUSTED, str(error), not_started=True))

    def _start(self, call: Incoming, service: Service, route: Route) -> None:
        if call.flags & protocol.STREAMS != route.method.flags:
            text = f"the two sides disagree on whether {route.method} streams"
            raise RpcError(Code.CONTRACT_MISMATCH, text, not_started=True)
        entry = None
        if service.handler is None or call.header.config:
            entry = self.configurations.use(service, call, None)
        job = partial(call.new_context().run, self._run, call, service, route, entry)
        if self._free is not None and not call.flags & protocol.NESTED and not self._take_slot(call, job):
            return
        if route.quick and not self._runner.one_thread:
            call.connection.run_inline(job)
        else:
            self._submit(call, job)

    def _submit(self, call: Incoming, job: Hook) -> None:
        self._runner.submit(job, call.connection.pool, nested=bool(call.flags & protocol.NESTED))

    def _take_slot(self, call: Incoming, job: Hook) -> bool:
        with self._lock:
            if self._free:
                self._free -= 1
                call.cleanups.append(self._pass_slot)
                return True
            self._queue.append((call, job))
            return False

    def _pass_slot(self) -> None:
        with self._lock:
            if not self._queue:
                self._free = (self._free or 0) + 1
                return
            call, job = self._queue.popleft()
        call.cleanups.append(self._pass_slot)
        self._submit(call, job)

    def _run(self, call: Incoming, service: Service, route: Route, entry: Prepared | None) -> None:
        began = time.monotonic()
        try:
            if call.error is not None:
                raise call.error
            request = request_of(call, route.method)
            handler = self.configurations.handler(entry) if entry else service.handler
        except BaseException as error:
            call.finish(None, error if isinstance(error, RpcError) else handler_error(error))
            return
        route.quick = False  # Until it proves so, lest a burst of slow calls queue up behind the reader.
        try:
            if self._interceptors:
                context = contextvars.copy_context()
                call.around = Around(context)
                seen = Call(route.method, "", None if route.method.client_streams else request)
                call.around.enter(self._interceptors, seen)
                context.copy().run(self._handle, call, route, handler, request)
            else:
                self._handle(call, route, handler, request)
        except BaseException as error:
            fail(call, error)
        route.quick = time.monotonic() - began < _QUICK_SECONDS

    def _handle(self, call: Incoming, route: Route, handler: object, request: object) -> None:
        result = getattr(handler, route.attribute)(request)
        if type(result) is not route.method.response and _needs_loop(result):
            self._to_loop(call, route, result)
        else:
            deliver(call, route.method, result)

    def _to_loop(self, call: Incoming, route: Route, result: Any) -> None:
        loop = self._runner.loop()
        ancestor: Exchange | None = call.cause
        while ancestor is not None and not ancestor.over:
            if self._runner.holds_loop(ancestor.blocked_thread):
                if inspect.iscoroutine(result):
                    result.close()
                raise RpcError(
                    Code.FAILED_PRECONDITION,
                    f"{route.method} is async, and a blocking client holds the event loop"
                    " while it waits for this call: use the async client there",
                )
            ancestor = ancestor.parent.cause if ancestor.parent else None

        def begin() -> None:
            task = loop.create_task(deliver_async(call, route.method, result))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)

        loop.call_soon_threadsafe(begin, context=contextvars.copy_context())

    def _builtin(self, call: Incoming, service: Service | None, name: str) -> None:
        if call.header.method in self._own and not call.flags & protocol.STREAMS:
            step: Hook = partial(self._run_own, self._own[call.header.method], call.inbox.pop())
        elif service is None:
            wanted = call.header.method.partition("/")[0][:200]
            served = ", ".join(self._services) or "none"
            raise RpcError(Code.UNIMPLEMENTED, f"no service {wanted}; served: {served}", not_started=True)
        elif name not in ("$has", "$configure"):
            raise _no_method(service, name)
        elif call.flags & protocol.STREAMS:
            raise RpcError(Code.CONTRACT_MISMATCH, f"{name} does not stream", not_started=True)
        elif name == "$configure":
            step = partial(self._prepare, self.configurations.use(service, call, call.inbox.pop()))
        elif check := self._has(call, service):
            step = check
        else:
            call.finish(b"", None)
            return
        self._submit(call, partial(call.new_context().run, _run_builtin, call, step))

    def _has(self, call: Incoming, service: Service) -> Hook | None:
        """Raise if the method is not served. If only a handler that is yet to be built can tell, return that check."""
        wanted = protocol.to_text(call.inbox.pop())
        route = service.routes.get(wanted)
        if wanted and (route is None or (service.handler is not None and not route.is_implemented_by(service.handler))):
            raise _no_method(service, wanted)
        if route is None or service.handler is not None:
            if call.header.config:
                self.configurations.use(service, call, None)
            return None
        entry = self.configurations.use(service, call, None)

        def check() -> None:
            try:
                handler = self.configurations.handler(entry)
            except RpcError:  # The default is refused, and other configurations may well have the method.
                return
            if not route.is_implemented_by(handler):
                raise _no_method(service, wanted)

        return check

    def _prepare(self, entry: Prepared) -> None:
        self.configurations.handler(entry)

    def _run_own(self, function: Callable[[bytes], object], request: bytes) -> None:
        try:
            self._runner.resolve(function(request))
        except RpcError as error:
            raise handler_error(error) from None


def _run_builtin(call: Incoming, step: Hook) -> None:
    try:
        step()
    except BaseException as error:
        call.finish(None, error if isinstance(error, RpcError) else handler_error(error))
    else:
        call.finish(b"", None)


def _needs_loop(result: object) -> bool:
    return inspect.isawaitable(result) or (hasattr(result, "__aiter__") and not hasattr(result, "__iter__"))


def _no_method(service: Service, name: str) -> RpcError:
    return RpcError(Code.UNIMPLEMENTED, f"{service.info.name} has no method {name}", not_started=True)
