"""The meter: the one record of the work that a solver has done.

Work reaches the meter in three ways. A counted oracle calls `add_call`, a linear operator calls `count_products`, and
code that bypasses both, such as a compiled loop, calls `charge`. Operators hold no meter, so they report to the
*active* meter, which the runner sets to `problem.meter` while a solver runs.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Literal

OracleCount = Literal["func", "grad", "hess", "prox"]


class Meter:
    """A meter adds up the oracle calls, inner iterations and operator products of one run.

    The runner's meter also ends a run whose time is up, so a long inner loop should call `charge` as it goes.

    Attributes:
        func: Evaluations of f.
        grad: Evaluations of ∇f.
        hess: Evaluations of the Hessian.
        prox: Proximal steps and projections.
        inner: Iterations of inner solvers.
        product: Products of a linear operator, or of its adjoint, with one x.
        work: The estimated running time in nanoseconds, by which `solver=auto` schedules. It is not in the trace.
        products_per_gradient: The products that are implied when a gradient is charged.
    """

    def __init__(self) -> None:
        self.func = self.grad = self.hess = self.prox = self.inner = self.product = 0.0
        self.work = 0.0
        self.products_per_gradient = 0.0
        self._fraction = 1.0
        self._work_per_product = 0.0

    def charge(
        self,
        *,
        func: float = 0,
        grad: float = 0,
        hess: float = 0,
        prox: float = 0,
        inner: float = 0,
        product: float | None = None,
        work: float = 0,
    ) -> None:
        """Record work that did not pass through the problem's oracles and operators. Fractions are allowed.

        Args:
            func: Evaluations of f.
            grad: Evaluations of ∇f.
            hess: Evaluations of the Hessian.
            prox: Proximal steps and projections.
            inner: Iterations of an inner solver.
            product: Operator products. By default these are the products that `grad` gradients of the loss take.
            work: The estimated running time of all this, products included, in nanoseconds.
        """
        if product is None:
            product = grad * self.products_per_gradient
        if not (func >= 0 and grad >= 0 and hess >= 0 and prox >= 0 and inner >= 0 and product >= 0):
            raise ValueError("A count that is passed to meter.charge cannot be negative or NaN.")
        fraction = self._fraction
        self.func += fraction * func
        self.grad += fraction * grad
        self.hess += fraction * hess
        self.prox += fraction * prox
        self.product += fraction * product
        self.inner += inner
        self.work += work
        self.check_time()

    def add_call(self, count: OracleCount, calls: float = 1) -> None:
        """Add oracle calls to the named count. The operators inside the oracle count their own products."""
        self.__dict__[count] += self._fraction * calls
        self.check_time()

    def add_products(self, count: float) -> None:
        """Add operator products, and their estimated running time."""
        self.product += self._fraction * count
        self.work += self._work_per_product * count

    def counts(self) -> tuple[float, ...]:
        """Return the six counts, in the order of the trace's columns."""
        return self.func, self.grad, self.hess, self.prox, self.inner, self.product

    def check_time(self) -> None:
        """End the run if its time limit has passed. This base class has no time limit."""

    def seconds_left(self) -> float:
        """Return the seconds until the time limit, to pass to a library that cannot be stopped from outside."""
        return math.inf

    @contextmanager
    def activated(self, *, fraction: float = 1.0, work_per_product: float | None = None) -> Iterator[None]:
        """Make this the active meter within a `with` block. Blocks may be nested, but must not contain a `yield`.

        Args:
            fraction: What an oracle call or a product counts as within the block. For a subproblem on a tenth of the
                columns it is 0.1. Inner iterations and estimated running time are not scaled.
            work_per_product: The estimated running time of one product within the block, in nanoseconds. By default
                that of the enclosing block applies.
        """
        enclosing = self._fraction, self._work_per_product
        self._fraction *= fraction
        if work_per_product is not None:
            self._work_per_product = work_per_product
        token = _active.set(self)
        try:
            yield
        finally:
            _active.reset(token)
            self._fraction, self._work_per_product = enclosing


_UNREAD_METER = Meter()  # receives the work that is done outside any run
_active: ContextVar[Meter] = ContextVar("active_meter", default=_UNREAD_METER)


def active_meter() -> Meter:
    """Return the meter of the solver that is running, for code that has no `problem` at hand."""
    return _active.get()


def not_counted() -> AbstractContextManager[None]:
    """Return a context manager within which oracle calls and products are left out of the active meter's counts."""
    return _active.get().activated(fraction=0.0)


def count_products(count: float) -> None:
    """Report operator products to the active meter. A product with some rows or columns counts as their fraction."""
    _active.get().add_products(count)
