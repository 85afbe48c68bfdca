"""Checks of what programs pass in, for mistakes that would otherwise show late, far away, or never."""

import math
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., object])


def expect(holds: bool, name: str, wanted: str, value: object) -> None:
    if not holds:
        raise TypeError(f"{name} must be {wanted}, not {value!r:.80}")


def seconds(name: str, value: Any) -> float:
    expect(isinstance(value, (float, int, Real)) and not math.isnan(value), name, "a number of seconds", value)
    return float(value)


def flag(name: str, value: object) -> bool:
    expect(value in (True, False), name, "True or False", value)
    return bool(value)


def hook(name: str, value: object) -> None:
    expect(value is None or callable(value), name, "a function", value)


def functions(name: str, values: Iterable[F]) -> tuple[F, ...]:
    expect(isinstance(values, Iterable), name, "a list of functions", values)
    values = tuple(values)
    for value in values:
        expect(callable(value), f"each of {name}", "a function", value)
    return values
