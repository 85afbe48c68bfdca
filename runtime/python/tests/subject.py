"""The plugin of the tests. A request's text says what to do, and the arguments are its quirks."""

import asyncio
import atexit
import contextlib
import ctypes
import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import AsyncIterator, Iterator

import pluginart
import testapi
from pluginart import Code, RpcError, Stream
from testapi import Msg

log = logging.getLogger()


class Common(testapi.TestHandler):
    def __init__(self, greeting: str) -> None:
        self.greeting = greeting
        self.kept = contextlib.ExitStack()

    def answer(self, request: Msg) -> Msg:
        if request.text == "thread":
            return Msg(text=threading.current_thread().name)
        if request.text == "fork and exit":
            if not (pid := os.fork()):
                sys.exit(99 if pluginart.canceled() else request.n)
            return Msg(n=os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        if request.text == "start a thread":
            threading.Thread(target=outlast_main, args=[0.2]).start()
        return self.obey(request)

    def obey(self, request: Msg) -> Msg:
        match request.text:
            case "fail":
                raise RpcError(Code.NOT_FOUND, "no such thing")
            case "panic":
                raise ValueError("boom")
            case "quit":
                sys.exit(4)
            case "exit":
                os._exit(3)
            case "big":
                return Msg(data=bytes(request.n))
            case "wrong":
                return Msg(n=1 << 63)
            case "context":
                pluginart.add_concern("looked")
                return Msg(text=pluginart.metadata().get("who", ""), n=int(pluginart.time_left() or 0))
            case "print":
                print("printed", repr(sys.stdin.read()))
                log.warning("logged %s", "\N{SNOWMAN}\n", extra={"count": 3})
            case "fork":
                return Msg(n=fork())
            case "keep":
                self.kept.close()
                if request.n:
                    self.kept = pluginart.keep_alive()
            case _:
                block(request)
        return Msg(text=self.greeting, n=os.getpid())


def fork() -> int:
    ready, their_ready = os.pipe()
    if not (pid := os.fork()):
        os.write(their_ready, b".")
        time.sleep(600)
        os._exit(0)
    os.read(ready, 1)
    return pid


def block(request: Msg) -> None:
    """Hold the thread for n milliseconds, deaf to cancellation."""
    end = time.monotonic() + request.n / 1000
    if request.text == "sleep":
        log.info("sleeping")
        time.sleep(request.n / 1000)
    if request.text == "hog":
        # One C call, which keeps the interpreter lock.
        any(map(end.__lt__, iter(time.monotonic, None)))
    if request.text == "freeze":
        ctypes.PyDLL(None).sleep(600)
    while request.text == "spin" and time.monotonic() < end:
        pass


def produce(request: Msg) -> Iterator[Msg]:
    sent = 0
    try:
        while sent < request.n:
            yield Msg(n=sent, data=request.data)
            sent += 1
    finally:
        log.info("produced", extra={"text": request.text, "n": sent})
    if request.text == "fail":
        raise RpcError(Code.ABORTED, "ran dry")
    if request.text == "exit":
        os._exit(3)


class Plain(Common):
    def echo(self, request: Msg) -> Msg:
        return request

    def do(self, request: Msg) -> Msg:
        if request.text == "wait":
            log.info("waiting", extra={"n": request.n})
            try:
                pluginart.sleep(600)
            finally:
                log.info("stopped", extra={"n": request.n})
        if request.text == "terminate":
            signal.pthread_kill(threading.get_ident(), signal.SIGTERM)
            return request
        if request.text == "back":
            return testapi.BackClient(pluginart.host()).do(request)
        if request.text == "peer":
            return testapi.TestClient(pluginart.peer(request.data.decode())).do(Msg(text="context"))
        return self.answer(request)

    def down(self, request: Msg) -> Iterator[Msg]:
        if request.text == "back":
            return testapi.BackClient(pluginart.host()).down(request)
        return produce(request)

    def up(self, requests: Stream[Msg]) -> Msg:
        return Msg(n=sum(len(request.data) for request in requests))

    def both(self, requests: Stream[Msg]) -> Iterator[Msg]:
        yield from requests


class Async(Common):
    async def echo(self, request: Msg) -> Msg:
        return request

    async def do(self, request: Msg) -> Msg:
        if request.text == "wait":
            log.info("waiting", extra={"n": request.n})
            try:
                await asyncio.sleep(600)
            finally:
                log.info("stopped", extra={"n": request.n})
        if request.text == "back":
            return await testapi.BackAsyncClient(pluginart.host()).do(request)
        if request.text == "quit in a task":
            await asyncio.gather(self.do(Msg(text="quit")))
        if request.text == "stop the loop":
            asyncio.get_running_loop().stop()
        if request.text == "peer":
            return await testapi.TestAsyncClient(pluginart.peer(request.data.decode())).do(Msg(text="context"))
        return self.answer(request)

    async def down(self, request: Msg) -> AsyncIterator[Msg]:
        for reply in produce(request):
            yield reply

    async def up(self, requests: Stream[Msg]) -> Msg:
        return Msg(n=sum([len(request.data) async for request in requests]))

    async def both(self, requests: Stream[Msg]) -> AsyncIterator[Msg]:
        async for request in requests:
            yield request


@contextlib.contextmanager
def build(config: testapi.Config) -> Iterator[Common]:
    if config.n < 0:
        raise ValueError("n is negative")
    yield (Async if "async" in sys.argv else Plain)(config.greeting)
    log.info("released", extra={"greeting": config.greeting})


def on_start() -> None:
    if "hooks" in sys.argv:
        testapi.BackClient(pluginart.host()).do(Msg(text="start"))
    if "refuse" in sys.argv:
        raise RuntimeError("not today")


async def on_stop() -> None:
    if "hooks" in sys.argv:
        await testapi.BackAsyncClient(pluginart.host()).do(Msg(text="stop"))
    if "stubborn" in sys.argv:
        await asyncio.sleep(600)


def outlast_main(seconds: float = 2) -> None:
    threading.main_thread().join()
    time.sleep(seconds)
    print("flushed")


if __name__ == "__main__":
    if "noisy" in sys.argv:
        print("before the handshake")
        logging.getLogger("loader").info("loading", extra={"count": 1})
    if "early child" in sys.argv:
        subprocess.run(["sh", "-c", "echo holds $(ls -l /proc/$$/fd | grep -c 'socket:\\|memfd:')"], close_fds=False)
    if "no unix" in sys.argv:
        del socket.AF_UNIX
    if "hang" in sys.argv:
        time.sleep(600)
    if "slow exit" in sys.argv:
        threading.Thread(target=outlast_main, name="flusher").start()
        atexit.register(print, "the exit hook ran")
    if "stubborn" in sys.argv:
        threading.Thread(target=time.sleep, args=[600]).start()
    pluginart.main(
        testapi.new_configurable_test_service(build),
        max_concurrency=1 if "single" in sys.argv else None,
        main_thread="main thread" in sys.argv,
        version="1.2.3",
        max_block=2 if "brief" in sys.argv else 300,
        on_start=on_start,
        on_stop=on_stop,
    )
