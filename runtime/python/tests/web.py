"""A web application that opens its host when it is imported, as gunicorn --preload does before it forks."""

import os
from collections.abc import Callable

import pluginart
import testapi

host = pluginart.Host(os.environ["MANIFEST"]).start()
client = testapi.TestClient(host.plugin("p"))
print(client.do(testapi.Msg()).n, flush=True)


def app(environ: dict[str, str], start_response: Callable[[str, list[object]], object]) -> list[bytes]:
    text = client.echo(testapi.Msg(text=environ["PATH_INFO"])).text
    start_response("200 OK", [])
    return [f"{text} {os.getpid()} {client.do(testapi.Msg()).n}".encode()]
