"""The conformance plugin in Python. conformance.fbs says what each method does.

Some handlers are plain and some are async, so that the rules reach both kinds.
"""

import asyncio
import contextlib
import logging
import os
import threading
import time
from collections.abc import AsyncIterator, Iterator

import api
import pluginart
from pluginart import Code, RpcError, Stream


class Tally:
    """Counts the handlers that have begun and ended."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.begun = self.ended = 0

    def __enter__(self) -> None:
        with self.lock:
            self.begun += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.ended += 1


tally = Tally()
kept = contextlib.ExitStack()


def notify(event: str) -> None:
    with contextlib.suppress(RpcError):
        api.ObserverClient(pluginart.host()).notify(api.Message(text=event))


class Subject(api.SubjectHandler):
    def __init__(self, config: api.Config) -> None:
        if config.refuse:
            raise ValueError(f"refused {config.greeting}")
        self.greeting = config.greeting

    def echo(self, request: api.Message) -> api.Message:
        return request

    def fill(self, request: api.Message) -> api.Message:
        return api.Message(data=bytes(request.number))

    def finish(self, request: api.Outcome) -> api.Empty:
        for concern in request.concerns:
            pluginart.add_concern(concern)
        if request.panic:
            raise TypeError(request.message)
        if request.code:
            raise RpcError(Code(request.code), request.message)
        return api.Empty()

    def inspect(self, request: api.Empty) -> api.Report:
        left = pluginart.time_left()
        return api.Report(
            greeting=self.greeting,
            metadata=[api.Entry(key=key, value=value) for key, value in pluginart.metadata().items()],
            millis_left=None if left is None else int(left * 1000),
            ended=tally.ended,
            begun=tally.begun,
            sees_transport="PLUGINART_TRANSPORT" in os.environ,
        )

    async def wait(self, request: api.Empty) -> api.Empty:
        with tally:
            never: asyncio.Future[api.Empty] = asyncio.Future()
            return await never

    def block(self, request: api.Message) -> api.Empty:
        notify("block")
        time.sleep(request.number / 1000)
        return api.Empty()

    def print(self, request: api.Message) -> api.Empty:
        print(request.text, flush=True)
        return api.Empty()

    def log(self, request: api.Message) -> api.Empty:
        logging.warning("%s", request.text, extra={"number": request.number})
        return api.Empty()

    def keep(self, request: api.Message) -> api.Empty:
        if request.number == 1:
            kept.enter_context(pluginart.keep_alive())
        else:
            kept.close()
        return api.Empty()

    def ask(self, request: api.Question) -> api.Message:
        if not request.peer:
            return api.ObserverClient(pluginart.host()).answer(request.message)
        return api.SubjectClient(pluginart.peer(request.peer)).echo(request.message)

    def count(self, request: api.Series) -> Iterator[api.Message]:
        with tally:
            for number in range(request.count):
                yield api.Message(number=number, data=bytes(request.size))
        if request.code:
            raise RpcError(Code(request.code), "the series is over")

    def sum(self, requests: Stream[api.Message]) -> api.Message:
        total = api.Message()
        for request in requests:
            total.text += request.text
            total.number += len(request.data)
        return total

    async def hold(self, requests: Stream[api.Message]) -> api.Empty:
        return await self.wait(api.Empty())

    def chat(self, requests: Stream[api.Message]) -> Iterator[api.Message]:
        yield from requests

    async def forward(self, requests: Stream[api.Message]) -> AsyncIterator[api.Message]:
        async for reply in api.ObserverAsyncClient(pluginart.host()).chat(requests):
            yield reply


if __name__ == "__main__":
    pluginart.main(
        api.new_configurable_subject_service(Subject),
        on_start=lambda: notify("start"),
        on_stop=lambda: notify("stop"),
    )
