"""The echo plugin on pluginart. The benchmark puts it in a project made by `pluginart new`."""

import pluginart
from gen import echo


class Echo(echo.EchoHandler):
    def echo(self, request: echo.Data) -> echo.Data:
        return request


def main() -> None:
    pluginart.main(echo.new_echo_service(Echo()))
