"""Keeping a forked child away from its parent's connections."""

import os
import sys
import threading
import traceback
import weakref
from typing import NoReturn, Protocol

from ._wait import waiting


class Owned(Protocol):
    def disown(self) -> None:
        """Let go, in a forked child, of what is the parent's. The parent's threads may have held any lock."""


_owned: weakref.WeakSet[Owned] = weakref.WeakSet()
# No fork happens while this is held, so descriptors can be made and registered as one step.
no_fork = threading.RLock()


def register(owned: Owned) -> None:
    with no_fork:
        _owned.add(owned)


def blank(descriptor: int) -> None:
    """Drop a descriptor's file, but leave its number to the object that will close it."""
    with open(os.devnull, "r+b", buffering=0) as null:
        os.dup2(null.fileno(), descriptor, os.get_inheritable(descriptor))


def end_child(error: BaseException | None) -> NoReturn:
    """End a forked child that has left the handler which forked it, with the status that Python would give."""
    status = error.code if isinstance(error, SystemExit) else error and "".join(traceback.format_exception(error))
    try:
        if not isinstance(status, int | None):
            print(status, file=sys.stderr)
            status = 1
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(status & 0xFF if isinstance(status, int) else 0)


def _in_child() -> None:
    no_fork.release()
    waiting.chores = None
    for owned in list(_owned):
        owned.disown()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=no_fork.acquire, after_in_parent=no_fork.release, after_in_child=_in_child)
