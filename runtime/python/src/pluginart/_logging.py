"""Log records as the JSON lines that pass between a plugin and its host."""

import json
import logging
import math
import sys
from datetime import UTC, datetime

_STANDARD = frozenset(vars(logging.makeLogRecord({}))) | {"message", "asctime"}
_LEVELS = {"ERROR": logging.ERROR, "WARN": logging.WARNING, "INFO": logging.INFO, "DEBUG": logging.DEBUG}
# A plugin's text must not forge lines in the host's log, or steer a terminal.
_ESCAPES = {code: repr(chr(code))[1:-1] for code in (*range(0x20), *range(0x7F, 0xA0))}


def _plain(value: object) -> object:
    """Return the value if JSON can hold it, and otherwise its text."""
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    try:
        return json.loads(json.dumps(value, default=str, allow_nan=False))
    except (TypeError, ValueError, RecursionError):
        return repr(value)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(),
            "level": next((name for name, floor in _LEVELS.items() if record.levelno >= floor), "DEBUG"),
            "msg": record.getMessage(),
        }
        for key, value in vars(record).items():
            if key not in _STANDARD:
                line[f"extra.{key}" if key in line else str(key)] = _plain(value)
        if record.name != "root":
            line.setdefault("logger", record.name)
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        if record.stack_info:
            line["stack"] = record.stack_info
        return json.dumps(line)


def begin_early() -> None:
    """Let what is printed and logged reach the host from now on, from level INFO unless one was chosen.

    The root logger gets no handler yet, since `logging.basicConfig` would then do nothing.
    """
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(line_buffering=True)
    root = logging.getLogger()
    if not root.handlers:
        logging.lastResort = logging.StreamHandler()
        logging.lastResort.setFormatter(JsonFormatter())
        if root.level == logging.WARNING:
            root.setLevel(logging.INFO)


def send_to_host() -> None:
    """Make the root logger write records that the host can read."""
    root = logging.getLogger()
    if not root.handlers:
        root.addHandler(logging.StreamHandler())
    for handler in root.handlers:
        if isinstance(handler, logging.StreamHandler) and handler.stream in (sys.stderr, sys.stdout):
            handler.setFormatter(JsonFormatter())


def relog(logger: logging.Logger, line: str) -> str:
    """Log a child's line, with its level and attributes if it is a record. Return its message."""
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict) or not isinstance(record.get("msg"), str):
        logger.warning("%s", line.translate(_ESCAPES))
        return line
    message: str = record.pop("msg")
    level = _LEVELS.get(str(record.pop("level", "")), logging.INFO)
    record.pop("time", None)
    extra = {f"extra.{key}" if key in _STANDARD else key: value for key, value in record.items()}
    details = "".join(f" {key}={json.dumps(value, ensure_ascii=False)}" for key, value in record.items())
    logger.log(level, "%s", (message + details).translate(_ESCAPES), extra=extra)
    return message + details
