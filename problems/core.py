"""A problem is min F(x) = f(x) + g(x): a loss, a regulariser, a start and a way to bound F* from below."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a dense array in column order, or a SciPy CSC array

EPSILON = float(np.finfo(float).eps)


class InputError(ValueError):
    """Something that the user gave is wrong. The message names the cause and is shown without a traceback."""


@runtime_checkable
class Loss(Protocol):
    """The convex function f. It is +∞ outside its domain."""

    def value(self, x: Array) -> float: ...

    def gradient(self, x: Array) -> Array:
        """∇f(x); a subgradient if the loss sets ``smooth = False``."""


@runtime_checkable
class Regulariser(Protocol):
    """The convex function g."""

    def value(self, x: Array) -> float: ...

    def prox(self, v: Array, t: float) -> Array:
        """The minimiser of g(z) + ‖z − v‖²/(2t)."""


class Meter:
    """Receives the cost of work that bypasses the oracles, such as a compiled sweep over coordinates.

    This one discards it. The runner's meter adds it to the counts and ends a run whose time is up, so a
    long inner loop should charge as it goes.
    """

    def charge(self, *, func: float = 0, grad: float = 0, hess: float = 0, prox: float = 0, inner: float = 0) -> None:
        pass

    def seconds_left(self) -> float:
        """For handing a time limit to a library that cannot be stopped from outside."""
        return math.inf


@dataclass(frozen=True)
class Source:
    """Where data came from, and what was inferred in reading it."""

    name: str
    fingerprint: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Features:
    """The names of the variables, and what was subtracted from each feature and what it was then divided by."""

    names: tuple[str, ...]
    centres: Array | float = 0.0
    scales: Array | float = 1.0


_AUTOMATIC: Any = object()


@dataclass(frozen=True, eq=False)
class Problem:
    """min loss(x) + regulariser(x), starting from x0."""

    loss: Loss
    regulariser: Regulariser
    x0: Array
    lower_bound: Callable[[Array], float] | None = _AUTOMATIC
    """Maps any x to a number that is at most F*, and equal to F* at a minimiser. By default it is derived from
    the terms, and is None where they do not allow that."""
    dual_bound: Callable[[Array], float] | None = None
    """The same from ``Iterate.dual``, for problems whose dual point cannot be had from x."""
    has_intercept: bool = False
    """Whether the last entry of x is an intercept."""
    pictures: Mapping[str, Array] = field(default_factory=dict)
    """Arrays to draw beside the answer: "true" and "observed"."""
    facts: Mapping[str, float] = field(default_factory=dict)
    """Numbers that the config does not show, such as the ρ that a ratio led to."""
    source: Source | None = None
    meter: Meter = field(default_factory=Meter)
    features: Features | None = None
    test_loss: Loss | None = None
    """The same loss on the samples that were held out."""

    def __post_init__(self) -> None:
        from optrun.problems.certificates.choice import own_bounds  # which needs the terms, and they this module

        for term in (self.loss, self.regulariser):
            if hasattr(term, "check_shape"):
                term.check_shape(np.shape(self.x0))
        vars(self).update(own_bounds(self, unset=self.lower_bound is _AUTOMATIC))

    def objective(self, x: Array) -> float:
        return float(self.loss.value(x)) + float(self.regulariser.value(x))


def dot(u: Array, v: Array) -> float:
    """The inner product of two arrays of one shape."""
    return float(np.vdot(u, v))


def norm(v: Array) -> float:
    """The Euclidean or Frobenius norm."""
    return dot(v, v) ** 0.5
