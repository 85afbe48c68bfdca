"""The numbers by which a caller names its configurations."""

import threading
import time
from dataclasses import dataclass

from .._wire import protocol

LIFETIME_SECONDS = 600


@dataclass(slots=True)
class Token:
    number: int
    trusted_until: float = 0.0

    def renew(self) -> None:
        self.trusted_until = time.monotonic() + LIFETIME_SECONDS / 2


class Tokens:
    """Gives each configuration of a plugin's service a number that is never used for another."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tokens: dict[tuple[str, str, bytes], Token] = {}
        self._last = 0

    def get(self, plugin: str, service: str, config: bytes) -> Token:
        key = plugin, service, config
        with self._lock:
            token = self._tokens.pop(key, None)
            if token is None:
                self._last += 1
                token = Token(self._last)
            self._tokens[key] = token
            if len(self._tokens) > protocol.MAX_CONFIGS:
                del self._tokens[next(iter(self._tokens))]
            return token
