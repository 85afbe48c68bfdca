"""Measures the Python codec beside json and protobuf. `make bench-codecs` generates what it imports."""

import dataclasses
import json
import statistics
import time
from collections.abc import Callable
from typing import Any

import messages as api
import messages_pb2
import numpy
import order_pb2

import pluginart

TURNS = 31
TURN_SECONDS = 0.02

# A value, its encoder and its decoder.
System = tuple[Any, Callable[[Any], bytes], Callable[[bytes], Any]]


def turn(run: Callable[[Any], Any], argument: Any) -> float:
    start, count = time.process_time(), 0
    while (spent := time.process_time() - start) < TURN_SECONDS:
        run(argument)
        count += 1
    return spent / count * 1e6


def compare(title: str, systems: dict[str, System]) -> None:
    """Print medians of CPU time. The systems take turns, so that other work on the machine slows all alike."""
    times: dict[str, list[tuple[float, float]]] = {name: [] for name in systems}
    for name, (value, encode, decode) in systems.items():
        if encode(decode(encode(value))) != encode(value):
            raise SystemExit(f"{name} changed the message")
    for _ in range(TURNS):
        for name, (value, encode, decode) in systems.items():
            times[name].append((turn(encode, value), turn(decode, encode(value))))
    print(f"\n{title:44} encode µs  decode µs    both µs  first / this")
    ours = [sum(pair) for pair in next(iter(times.values()))]
    for name, pairs in times.items():
        medians = [statistics.median(column) for column in zip(*pairs, strict=True)]
        ratio = statistics.median(first / sum(pair) for first, pair in zip(ours, pairs, strict=True))
        print(f"  {name:41}{medians[0]:11.0f}{medians[1]:11.0f}{sum(medians):11.0f}{ratio:14.2f}")


def ours(value: Any) -> System:
    return value, pluginart.encode, lambda data: pluginart.decode(type(value), data)


def tables(title: str, holder: Any, field: str, cls: Any, protobuf: Any, rows: list[dict[str, Any]]) -> None:
    names = [f.name for f in dataclasses.fields(cls)]

    def dumps(value: Any) -> bytes:
        return json.dumps(value, separators=(",", ":")).encode()

    def dump_classes(values: list[Any]) -> bytes:
        return dumps({field: [{name: getattr(value, name) for name in names} for value in values]})

    typed = [cls(**row) for row in rows]
    systems = {
        "pluginart": ours(holder(**{field: typed})),
        "json, of dicts": ({field: rows}, dumps, json.loads),
        "json, of the same dataclasses": (typed, dump_classes, lambda b: [cls(**row) for row in json.loads(b)[field]]),
        "protobuf, native, with no field read": (
            protobuf(**{field: rows}),
            protobuf.SerializeToString,
            protobuf.FromString,
        ),
    }
    compare(title, systems)


def main() -> None:
    rows = [{"id": 1000 + i, "name": f"item {i}", "score": i * 37 / 100, "active": i % 2 == 0} for i in range(1000)]
    tables("Python, 1000 rows", api.Rows, "rows", api.Row, messages_pb2.Rows, rows)
    lines = [
        {
            "sku": f"HW-{37 * i:06}",
            "title": f"Stainless steel bolt, M8 by {20 + i} mm",
            "quantity": 1 + i % 12,
            "cents": 249 + 130 * i,
            "weight": 0.25 * (i + 1),
            "gift": i % 4 == 0,
            "tags": ["hardware", "outdoor", "bulk"][: 1 + i % 3],
        }
        for i in range(1000)
    ]
    tables("Python, 1000 order lines", api.Order, "lines", api.Line, order_pb2.Order, lines)
    floats = numpy.arange(1_000_000, dtype="f4")
    arrays = {
        "numpy's float32, as an array": api.Samples(floats=floats),
        "the same as bytes": api.Samples(bytes=floats.tobytes()),
        "numpy's float64, converted": api.Samples(floats=floats.astype("f8")),
    }
    compare("Python, a million floats", {name: ours(value) for name, value in arrays.items()})


if __name__ == "__main__":
    main()
