"""A host and a plugin in one test process, with the real codec and protocol between them."""

import contextlib
import socket
from collections.abc import Callable, Iterator, Sequence

from ._arguments import flag
from ._client import Conn, FixedLine, start_plugin
from ._conn.connection import Connection
from ._conn.dispatch import Dispatcher
from ._intercept import Interceptor
from ._plugin.server import Server
from ._runner import OneThread, Runner
from ._service import Service
from ._threads import spawn
from ._wire import protocol
from ._wire.transport import SocketTransport

__all__ = ["start"]

_STOP_SECONDS = 10.0


@contextlib.contextmanager
def start(
    *services: Service,
    host: Sequence[Service] = (),
    max_concurrency: int | None = None,
    main_thread: bool = False,
    max_message_bytes: int = protocol.DEFAULT_MAX_MESSAGE,
    on_start: Callable[[], object] | None = None,
    on_stop: Callable[[], object] | None = None,
    service_interceptors: Sequence[Interceptor] = (),
    client_interceptors: Sequence[Interceptor] = (),
) -> Iterator[Conn]:
    """Serve the services for the length of a `with` block, and give a connection to them.

    The services in `host` answer the plugin's calls to its host and to any peer. With `main_thread`,
    the plugin's code runs on the calling thread while that waits in a blocking client.
    """
    runner, host_runner = OneThread() if flag("main_thread", main_thread) else Runner(), Runner()
    with contextlib.closing(runner), contextlib.closing(host_runner):
        server = Server(services, runner, max_concurrency, on_start, on_stop, service_interceptors, client_interceptors)
        ours, theirs = socket.socketpair()
        plugin = server.connect(SocketTransport(theirs))
        connection = Connection(SocketTransport(ours), Dispatcher(host, host_runner), is_host=True)

        def serve() -> None:
            server.serve(plugin.accept())
            plugin.close("the plugin has stopped")

        def stop() -> None:
            connection.goodbye("the test is over")
            connection.done.wait(_STOP_SECONDS)
            connection.close("the test is over")
            serving.join(_STOP_SECONDS)
            connection.dispatcher.configurations.close()

        serving = spawn("plugin", serve)
        try:
            start_plugin(connection.dial(max_message_bytes, lambda _: None).start())
            yield Conn(FixedLine(connection))
        finally:
            runner.attend(stop)
