"""The plugin of go/main.go, in Python."""

from collections.abc import Iterator

import pluginart
import shelf
from shelf import Item


class Handler(shelf.ShelfHandler):
    def __init__(self, config: Item) -> None:
        self.name = config.text

    def echo(self, request: Item) -> Item:
        return request

    def ask(self, request: Item) -> Item:
        pluginart.add_concern("asked by " + pluginart.metadata()["user"])
        return shelf.OwnerClient(pluginart.host()).ask(Item(text=self.name))

    def down(self, request: Item) -> Iterator[Item]:
        yield from [request] * request.count
        raise pluginart.RpcError(pluginart.Code.OUT_OF_RANGE, "no more")

    def up(self, requests: pluginart.Stream[Item]) -> Item:
        return list(requests)[-1]

    def both(self, requests: pluginart.Stream[Item]) -> Iterator[Item]:
        yield from requests


pluginart.main(shelf.new_configurable_shelf_service(Handler))
