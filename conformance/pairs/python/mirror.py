"""The Python side of the language pairs: a plugin or, given a manifest, a host. pairs_test.go says what each does."""

import base64
import json
import sys
from collections.abc import Iterator

import every
import pluginart


class Mirror(every.MirrorHandler):
    def echo(self, value: every.Everything) -> every.Everything:
        value.name = every.HarbourClient(pluginart.host()).find(every.EveryPartsItem(label=value.name)).note
        return value

    def repeat(self, node: every.Node) -> Iterator[every.Node]:
        yield from node.kids

    def gather(self, nodes: pluginart.Stream[every.Node]) -> every.Node:
        return every.Node(kids=list(nodes))

    def relay(self, values: pluginart.Stream[every.Everything]) -> Iterator[every.Everything]:
        yield from values


class Harbour(every.HarbourHandler):
    def find(self, item: every.EveryPartsItem) -> every.EveryItem:
        return every.EveryItem(note=item.label)


def tour(client: every.MirrorClient, messages: list[str]) -> list[str]:
    values = [client.echo(pluginart.decode(every.Everything, base64.b64decode(message))) for message in messages]
    for value in values:
        if value.tree is not None:
            value.tree.kids = client.gather(client.repeat(value.tree)).kids
    return [base64.b64encode(pluginart.encode(value)).decode() for value in client.relay(values)]


def run_host(manifest: str, *plugins: str) -> None:
    messages = json.load(sys.stdin)
    with pluginart.Host(manifest, services=[every.new_harbour_service(Harbour())]) as host:
        json.dump({name: tour(every.MirrorClient(host.plugin(name)), messages) for name in plugins}, sys.stdout)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        pluginart.main(every.new_mirror_service(Mirror()))
    else:
        run_host(*sys.argv[1:])
