"""The Python side of the language pairs: a plugin or, given a manifest, a host. pairs_test.go says what each does."""

import base64
import json
import sys
from collections.abc import Callable, Iterator

import every
import forms
import pluginart


class Mirror(every.MirrorHandler):
    def echo(self, value: every.Everything) -> every.Everything:
        try:
            value.name = every.HarbourClient(pluginart.host()).find(every.EveryPartsItem(label=value.name)).note
        except pluginart.RpcError as error:
            raise pluginart.with_details(error, value) from None
        return value

    def repeat(self, node: every.Node) -> Iterator[every.Node]:
        yield from node.kids

    def gather(self, nodes: pluginart.Stream[every.Node]) -> every.Node:
        return every.Node(kids=list(nodes))

    def relay(self, values: pluginart.Stream[every.Everything]) -> Iterator[every.Everything]:
        yield from values


class FormsMirror(forms.MirrorHandler):
    def echo(self, value: forms.Forms) -> forms.Forms:
        return value

    bounce = echo


class Harbour(every.HarbourHandler):
    def find(self, item: every.EveryPartsItem) -> every.EveryItem:
        if item.label == "missing":
            error = pluginart.RpcError(pluginart.Code.NOT_FOUND, "no such item")
            raise pluginart.with_details(error, every.EveryItem(serial=(1 << 64) - 1))
        return every.EveryItem(note=item.label)


def tour(conn: pluginart.Conn, messages: list[str]) -> list[str]:
    client = every.MirrorClient(conn)
    values = [client.echo(pluginart.decode(every.Everything, base64.b64decode(message))) for message in messages]
    for value in values:
        if value.tree is not None:
            value.tree.kids = client.gather(client.repeat(value.tree)).kids
    return [base64.b64encode(pluginart.encode(value)).decode() for value in client.relay(values)]


def echo_forms(conn: pluginart.Conn, messages: list[str]) -> list[str]:
    client = forms.MirrorClient(conn)
    values = [client.echo(pluginart.decode(forms.Forms, base64.b64decode(message))) for message in messages]
    return [base64.b64encode(pluginart.encode(value)).decode() for value in values]


def collect_details(conn: pluginart.Conn, messages: list[str]) -> list[str]:
    try:
        return tour(conn, messages)
    except pluginart.RpcError as error:
        if error.code != pluginart.Code.NOT_FOUND:
            raise
        details = [*pluginart.details_of(error, every.EveryItem), *pluginart.details_of(error, every.Everything)]
        return [base64.b64encode(pluginart.encode(detail)).decode() for detail in details]


def run_host(visit: Callable[[pluginart.Conn, list[str]], list[str]], manifest: str, *plugins: str) -> None:
    messages = json.load(sys.stdin)
    with pluginart.Host(manifest, services=[every.new_harbour_service(Harbour())]) as host:
        json.dump({name: visit(host.plugin(name), messages) for name in plugins}, sys.stdout)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        pluginart.main(
            every.new_mirror_service(Mirror()), forms.new_configurable_mirror_service(lambda _: FormsMirror())
        )
    elif sys.argv[1] == "--forms":
        run_host(echo_forms, *sys.argv[2:])
    elif sys.argv[1] == "--details":
        run_host(collect_details, *sys.argv[2:])
    else:
        run_host(tour, *sys.argv[1:])
