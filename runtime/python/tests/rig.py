"""What the tests share: manifests, the host's services, and waiting."""

import contextlib
import json
import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import pytest

import pluginart
import testapi
from testapi import Msg

TESTS = Path(__file__).parent
ROOT = TESTS.parents[2]
PATIENCE = 60.0
CONTRACTS = ROOT / "testdata" / "contracts" / "python"
PYTHON_ENV = {"PYTHONPATH": os.pathsep.join([str(TESTS.parent / "src"), str(TESTS), str(CONTRACTS)])}
SUBJECT = [sys.executable, str(TESTS / "subject.py")]


def entry(name: str, command: list[str], **keys: object) -> str:
    """Return a plugin's table in a manifest. Dotted keys stand for inner tables."""
    keys = {"name": name, "path": command[0], "args": command[1:], "startup_timeout": "60s", **keys}
    keys["env.PYTHONPATH"] = PYTHON_ENV["PYTHONPATH"]
    return "[[plugins]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


def spec(name: str, *quirks: str, **keys: object) -> dict[str, object]:
    return {
        "name": name,
        "path": SUBJECT[0],
        "args": [*SUBJECT[1:], *quirks],
        "env": PYTHON_ENV,
        "startup_timeout": "60s",
        **keys,
    }


def kill_serve(plugin: int) -> None:
    """Kill a plugin's parent."""
    os.kill(int(Path(f"/proc/{plugin}/stat").read_text().rpartition(")")[2].split()[1]), signal.SIGKILL)


def manifest(folder: Path, *entries: str) -> Path:
    path = folder / "pluginart.toml"
    path.write_text("version = 1\n" + "".join(entries))
    return path


def eventually(what: str, ready: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not ready():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)


def alive(pid: int) -> bool:
    """Report whether a process runs. One that only waits to be reaped does not."""
    try:
        os.kill(pid, 0)
        stat = Path(f"/proc/{pid}/stat")
        return sys.platform != "linux" or stat.read_text().rpartition(")")[2].split()[0] != "Z"
    except (ProcessLookupError, FileNotFoundError):
        return False


@contextlib.contextmanager
def fails(code: pluginart.Code, pattern: str | None = None) -> Iterator[pytest.ExceptionInfo[pluginart.RpcError]]:
    with pytest.raises(pluginart.RpcError, match=pattern) as caught:
        yield caught
    assert caught.value.code == code, caught.value


class Log(logging.Logger):
    """Keeps what a host logs."""

    def __init__(self) -> None:
        super().__init__("test")
        self.records: list[logging.LogRecord] = []

    def handle(self, record: logging.LogRecord) -> None:
        self.records.append(record)

    def find(self, start: str, **attributes: object) -> list[logging.LogRecord]:
        return [r for r in self.records if r.getMessage().startswith(start) and attributes.items() <= vars(r).items()]

    def wait(self, start: str, **attributes: object) -> logging.LogRecord:
        eventually(f"{start} {attributes}", lambda: self.find(start, **attributes))
        return self.find(start, **attributes)[-1]


class Back(testapi.BackHandler):
    """The host's service. Each test says what it answers."""

    def __init__(self, answer: Callable[[Msg], Msg] = lambda request: request) -> None:
        self.answer = answer

    def do(self, request: Msg) -> Msg:
        return self.answer(request)

    def down(self, request: Msg) -> Iterator[Msg]:
        return (Msg(n=n) for n in range(request.n))
