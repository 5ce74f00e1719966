"""Sequences such as αₙ, and the ranges that parameters must keep to."""

import math
from collections.abc import Callable

Schedule = Callable[[int], float] | float  # n ↦ the nth term, from n = 1; a number is a constant sequence


def require(name: str, value: float, low: float = 0.0, high: float = math.inf, *, or_low: bool = False) -> float:
    """`value`, if it lies in the open interval, or with `or_low` at its lower end."""
    if not (low < value < high or (or_low and value == low)):
        raise ValueError(f"{name} must lie in {'[' if or_low else '('}{low:g}, {high:g}), got {value}")
    return value


def term(name: str, schedule: Schedule, n: int, high: float = math.inf, *, or_zero: bool = False) -> float:
    if callable(schedule):
        return require(f"{name}({n})", schedule(n), 0.0, high, or_low=or_zero)
    return require(name, schedule, 0.0, high, or_low=or_zero)


def paper_alpha(n: int) -> float:
    return 2 / (3 * n + 2)
