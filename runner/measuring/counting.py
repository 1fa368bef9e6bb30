"""Oracle calls are counted from outside: the solver gets terms whose methods charge the runner's meter."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np

from optrun.problems.core import InputError
from optrun.problems.isolation import isolated
from optrun.problems.meter import Meter
from optrun.problems.pieces import pieces_of
from optrun.problems.problem import Problem
from optrun.problems.support.memo import arrays_in
from optrun.runner.measuring.deadline import OutOfTime
from optrun.runner.measuring.stopwatch import Stopwatch

_LOSS_ORACLES = {"value": "func", "gradient": "grad", "hessian": "hess", "prox": "prox"}
_REGULARISER_ORACLES = {"prox": "prox", "prox_near": "prox", "project": "prox", "vertex": "prox"}


class CountingMeter(Meter):
    def __init__(self, stopwatch: Stopwatch, max_seconds: float = math.inf) -> None:
        self.stopwatch, self.max_seconds = stopwatch, max_seconds
        self.func = self.grad = self.hess = self.prox = self.inner = self.product = 0.0
        self.products_in_a_gradient = 0.0
        self.has_declared_work = False
        """Whether the solver has itself charged for work with the problem's matrices."""

    def charge(
        self,
        *,
        func: float = 0,
        grad: float = 0,
        hess: float = 0,
        prox: float = 0,
        inner: float = 0,
        product: float | None = None,
    ) -> None:
        if product is None:
            product = grad * self.products_in_a_gradient
        if not (func >= 0 and grad >= 0 and hess >= 0 and prox >= 0 and inner >= 0 and product >= 0):
            raise ValueError("a cost cannot be negative or NaN")
        self.func += func
        self.grad += grad
        self.hess += hess
        self.prox += prox
        self.inner += inner
        self.product += product
        self.has_declared_work = self.has_declared_work or product > 0 or grad > 0 or hess > 0
        self._check_the_time()

    def add_call(self, count: str, share: float = 1) -> None:
        """Of an oracle, whose products its maps count."""
        vars(self)[count] += share
        self._check_the_time()

    def add_products(self, count: float) -> None:
        """The runner's own measurements use the maps too, while the clock is paused."""
        if self.stopwatch.is_running:
            self.product += count

    def _check_the_time(self) -> None:
        if self.stopwatch.read() > self.max_seconds:
            raise OutOfTime

    def seconds_left(self) -> float:
        return max(0.0, self.max_seconds - self.stopwatch.read())

    def counts(self) -> tuple[float, ...]:
        return self.func, self.grad, self.hess, self.prox, self.inner, self.product


def counted(problem: Problem, meter: CountingMeter) -> Problem:
    """The solver's own copy of the problem. It holds no way to bound F*."""
    outer, inner = isolated(problem, meter), isolated(problem, meter)
    meter.products_in_a_gradient = 2 * sum(piece.map.products for piece in pieces_of(inner.loss, inner.x0.shape))
    _route(outer.loss, inner.loss, _LOSS_ORACLES, meter)
    _route(outer.regulariser, inner.regulariser, _REGULARISER_ORACLES, meter)
    for name in ("sample_gradient", "sample_slopes") if hasattr(inner.loss, "n_samples") else ():
        if hasattr(inner.loss, name):
            vars(outer.loss)[name] = _charging_rows(getattr(inner.loss, name), meter, cast(Any, inner.loss).n_samples)
    for term in (outer.loss, outer.regulariser):
        _lock(term)
    return dataclasses.replace(outer, lower_bound=None, dual_bound=None, pictures={}, test_loss=None)


def _route(outer: Any, inner: Any, oracles: Mapping[str, str], meter: CountingMeter) -> None:
    """Send the outer term's oracles to the inner one, whose calls to itself are then not counted again.

    The outer term keeps its class, so a solver's isinstance checks still hold.
    """
    if not hasattr(outer, "__dict__"):
        raise InputError(f"Calls to {type(outer).__name__} cannot be counted: give the class no __slots__.")
    vars(outer)["uncounted"] = inner
    for name, count in oracles.items():
        if hasattr(inner, name):
            vars(outer)[name] = _charging(getattr(inner, name), meter, count)


def _charging(oracle: Callable[..., Any], meter: CountingMeter, count: str) -> Callable[..., Any]:
    def call(*arguments: Any, **keywords: Any) -> Any:
        meter.add_call(count)
        return oracle(*arguments, **keywords)

    return call


def _charging_rows(oracle: Callable[..., Any], meter: CountingMeter, n: int) -> Callable[..., Any]:
    def call(x: Any, rows: Any) -> Any:
        given = np.asarray(range(n)[rows] if isinstance(rows, slice) else rows)
        meter.add_call("grad", (given.sum() if given.dtype == bool else given.size) / n)
        return oracle(x, rows)

    return call


def _lock(term: Any) -> None:
    """Make the arrays of a user's term read-only, except within its own methods, which may use them as scratch."""
    own = [part for name, part in vars(term).items() if name != "uncounted"]
    arrays = [array for array in arrays_in(own) if array.flags.writeable and array.flags.owndata]

    def allow_writes(allowed: bool) -> None:
        for array in arrays:
            array.flags.writeable = allowed

    def unlocked(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            before = arrays[0].flags.writeable
            allow_writes(True)
            try:
                return method(*arguments, **keywords)
            finally:
                allow_writes(before)

        return call

    allow_writes(False)
    for name, _ in inspect.getmembers(type(term), inspect.isfunction) if arrays else ():
        if not name.startswith("__") and name not in vars(term):
            vars(term)[name] = unlocked(getattr(term, name))
