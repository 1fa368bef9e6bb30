"""Momentum rules: each is the endless sequence of the β in y = x + β(x − x⁻)."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Literal

Momentum = Literal["none", "nesterov", "simple"]


def nesterov() -> Iterator[float]:
    """β = (s − 1)/s⁺, with s⁺ = (1 + √(1 + 4s²))/2 from s = 1."""
    s = 1.0
    while True:
        s, previous = (1 + math.sqrt(1 + 4 * s * s)) / 2, s
        yield (previous - 1) / s


def simple() -> Iterator[float]:
    """β = k/(k + 3)."""
    return (k / (k + 3) for k in itertools.count())


MOMENTUM_RULES: dict[Momentum, Callable[[], Iterator[float]]] = {
    "none": lambda: itertools.repeat(0.0),
    "nesterov": nesterov,
    "simple": simple,
}
