"""The runner's side of counting: a meter with a time limit, and the counted copy of a problem that a solver gets."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable

from optrun.problems.composite_terms import composite_terms_of
from optrun.problems.isolation import isolated
from optrun.problems.meter import Meter
from optrun.problems.problem import Problem
from optrun.problems.support.counted_oracles import counted_loss, counted_regulariser
from optrun.problems.support.memo import arrays_in
from optrun.runner.measuring.deadline import OutOfTime
from optrun.runner.measuring.stopwatch import Stopwatch


class CountingMeter(Meter):
    """This meter follows the run's stopwatch, and raises OutOfTime at the first oracle call after the time limit.

    Args:
        stopwatch: The clock of the run, which runs only while the solver does.
        max_seconds: The time limit.
    """

    def __init__(self, stopwatch: Stopwatch, max_seconds: float = math.inf) -> None:
        super().__init__()
        self.stopwatch = stopwatch
        self.max_seconds = max_seconds

    def add_products(self, count: float) -> None:
        """Count products with an operator, unless the clock is paused, as when the runner measures an iterate."""
        if self.stopwatch.is_running:  # a copy of `Meter.add_products`, as a call for every product would be slow
            self.product += self._fraction * count
            self.work += self._work_per_product * count

    def check_time(self) -> None:
        if self.stopwatch.read() > self.max_seconds:
            raise OutOfTime

    def seconds_left(self) -> float:
        return max(0.0, self.max_seconds - self.stopwatch.read())


def counted(problem: Problem, meter: Meter) -> Problem:
    """Return the solver's private copy of the problem, whose oracles report to the meter.

    The copy has no lower bounds, minimiser, true signal or held-out samples, so the solver cannot learn the solution
    from it.
    """
    # The solver sees `visible`, whose arrays are read-only. Its oracle calls are counted and passed on to `computing`.
    visible = isolated(problem, meter)
    computing = isolated(problem, meter)
    loss = counted_loss(computing.loss, meter, visible.loss)
    regulariser = counted_regulariser(computing.regulariser, meter, visible.regulariser)
    _protect_arrays(loss)
    _protect_arrays(regulariser)

    # The gradient of each term h(Lx) of the loss takes one product with the operator L and one with Lᵀ.
    meter.products_per_gradient = 2 * sum(term.map.products for term in composite_terms_of(loss, problem.x0.shape))
    return dataclasses.replace(visible, lower_bound=None, dual_bound=None, pictures={}, test_loss=None, x_star=None)


def _protect_arrays(term: object) -> None:
    """Make the arrays of a user's term read-only, except inside the term's methods, which may use them as buffers."""
    # `uncounted` is the separate copy of the term that computes the oracles, so its arrays must stay writeable.
    attributes = [value for name, value in vars(term).items() if name != "uncounted"]
    arrays = [array for array in arrays_in(attributes) if array.flags.writeable and array.flags.owndata]
    if not arrays:
        return

    def set_writeable(writeable: bool) -> None:
        for array in arrays:
            array.flags.writeable = writeable

    def with_write_access(method: Callable[..., object]) -> Callable[..., object]:
        def call(*arguments: object, **keywords: object) -> object:
            was_writeable = arrays[0].flags.writeable  # true if another method of the term is the caller
            set_writeable(True)
            try:
                return method(*arguments, **keywords)
            finally:
                set_writeable(was_writeable)

        return call

    set_writeable(False)
    for name, _ in inspect.getmembers(type(term), inspect.isfunction):
        # A method that converts arrays for JAX or PyTorch is a `partial`. Any other that the term holds is counted.
        is_counted = name in vars(term) and not isinstance(vars(term)[name], functools.partial)
        if not (name.startswith("__") or is_counted):
            vars(term)[name] = with_write_access(getattr(term, name))
