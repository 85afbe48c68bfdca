"""A host and a plugin in one test process, with the real codec and protocol between them."""

import contextlib
import socket
from collections.abc import Callable, Iterator, Sequence

from ._client import Conn, start_plugin
from ._conn.connection import Connection
from ._conn.dispatch import Dispatcher
from ._plugin.server import Server
from ._service import Service
from ._threads import spawn
from ._wait import Loop, drive
from ._wire import protocol
from ._wire.transport import SocketTransport

__all__ = ["start"]

_STOP_SECONDS = 10.0


@contextlib.contextmanager
def start(
    *services: Service,
    host: Sequence[Service] = (),
    max_concurrency: int | None = None,
    max_message_bytes: int = protocol.DEFAULT_MAX_MESSAGE,
    on_start: Callable[[], object] | None = None,
    on_stop: Callable[[], object] | None = None,
) -> Iterator[Conn]:
    """Serve the services for the length of a `with` block, and give a connection to them.

    The services in `host` answer the plugin's calls to its host and to any peer.
    """
    loop, host_loop = Loop(), Loop()
    server = Server(services, loop, max_concurrency, on_start, on_stop)
    ours, theirs = socket.socketpair()
    plugin = server.connect(SocketTransport(theirs))
    connection = Connection(SocketTransport(ours), Dispatcher(host, host_loop), is_host=True)
    serving = spawn("plugin", lambda: server.serve(plugin.accept()))
    try:
        drive(start_plugin(connection.dial(max_message_bytes, lambda _: None).start()))
        yield Conn(lambda: connection)
    finally:
        connection.goodbye("the test is over")
        connection.done.wait(_STOP_SECONDS)
        connection.close("the test is over")
        serving.join(_STOP_SECONDS)
        connection.dispatcher.configurations.close()
        loop.close()
        host_loop.close()
