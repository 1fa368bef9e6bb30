"""AdaGrad and Adam, which give each entry of x its own step size, from the sizes of that entry's past gradients.

Duchi, Hazan and Singer, "Adaptive subgradient methods for online learning and stochastic optimization" (2011).
Kingma and Ba, "Adam: a method for stochastic optimization" (2015).
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, cast

import numpy as np

from optrun.problems.capabilities import (
    AcceptsDiagonalStep,
    Coordinatewise,
    HasCoordinatewiseProx,
    LinearModel,
    require,
    supports,
)
from optrun.problems.core import Array
from optrun.problems.problem import Problem, is_finite_sum
from optrun.problems.regularisers.separable import Separable
from optrun.problems.support.parameters import BelowOne, Count, Positive
from optrun.solvers import needs
from optrun.solvers.core import Iterate, Need
from optrun.solvers.tools import probe_distance

_SEPARABLE = Need(
    "a separable regulariser, whose prox accepts a different step size for each entry of x",
    lambda problem: any(
        supports(problem.regulariser, capability) for capability in (HasCoordinatewiseProx, AcceptsDiagonalStep)
    ),
)
_FINITE_SUM = Need("a linear model with a data matrix when solver.batch is set", is_finite_sum)

_Moments = Callable[[Array], tuple[Array, Array]]
"""A function that takes the next gradient, and returns the search direction and the divisor of each entry's step."""


@dataclass(frozen=True)
class _DiagonalScaling:
    """This class holds the parameters and the loop that AdaGrad and Adam share.

    Args:
        step_size: The base step size η. By default it is estimated from F and ∇f at x⁰.
        epsilon: The constant ε, which prevents division by zero.
        batch: The number of samples in each stochastic gradient. An iteration is then one pass over the data. By
            default each step uses the full gradient.
        seed: The seed for shuffling the samples. The runner passes the seed of the run.
    """

    step_size: Positive | None = None
    epsilon: Positive = 1e-8
    batch: Count | None = None
    seed: int = 0

    def needs(self) -> list[Need]:
        if self.batch is None:
            return [needs.FINITE_LOSS, _SEPARABLE]
        return [needs.FINITE_LOSS, _SEPARABLE, _FINITE_SUM]

    def uses_seed(self, problem: Problem) -> bool:
        return self.batch is not None

    def _iterates(self, problem: Problem, moments: _Moments, *, fraction: float, decays: bool) -> Iterator[Iterate]:
        """Yield the iterates. If `decays` is true, η is divided by √k at iteration k.

        The default η moves each entry at first by the given `fraction` of its estimated distance from a minimiser.
        """
        f, x = problem.loss, problem.x0
        prox, rng = _prox_with_entrywise_steps(problem), np.random.default_rng(self.seed)
        first_eta = self.step_size
        if first_eta is None:
            first_eta = fraction * probe_distance(problem, f.gradient(x)) / math.sqrt(x.size)
        for k in itertools.count(1):
            eta = first_eta / math.sqrt(k) if decays else first_eta
            for gradient_at in self._gradient_oracles(problem, rng):
                direction, divisors = moments(gradient_at(x))
                steps = eta / (divisors + self.epsilon)
                x = prox(x - steps * direction, steps)
            yield Iterate(x, eta)

    def _gradient_oracles(self, problem: Problem, rng: np.random.Generator) -> Iterator[Callable[[Array], Array]]:
        """Yield the gradient function for each step of one iteration: the full gradient, or one for each batch."""
        if self.batch is None:
            yield problem.loss.gradient
            return
        f = require(problem.loss, LinearModel)
        for rows in np.split(rng.permutation(f.n_samples), np.arange(self.batch, f.n_samples, self.batch)):
            yield functools.partial(_batch_gradient, f, rows)


def _batch_gradient(f: LinearModel, rows: Array, x: Array) -> Array:
    return f.sample_gradient(x, rows)


@dataclass(frozen=True)
class AdaGrad(_DiagonalScaling):
    """AdaGrad takes x⁺ = prox_{tg}(x − t∇f(x)), with a separate step size tⱼ = η/(√Gⱼ + ε) for each entry j.

    Gⱼ is the sum of the squares of entry j of all gradients so far, including the current one.

    Example:
        >>> result = runner.compare("linear_model n=40 p=5", solvers.AdaGrad(), quiet=True)
    """

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        sum_of_squares = np.zeros(problem.x0.shape)

        def moments(gradient: Array) -> tuple[Array, Array]:
            sum_of_squares[...] += gradient**2
            return gradient, np.sqrt(sum_of_squares)

        return self._iterates(problem, moments, fraction=1.0, decays=False)


@dataclass(frozen=True)
class Adam(_DiagonalScaling):
    """Adam scales each entry's step by running means of the gradient and of its square.

    From m = v = 0, step k = 1, 2, … sets m ← β₁m + (1 − β₁)∇f(x) and v ← β₂v + (1 − β₂)∇f(x)². It then takes
    x⁺ = prox_{tg}(x − tm/(1 − β₁ᵏ)), with t = η/(√(v/(1 − β₂ᵏ)) + ε). All operations are entry by entry.

    Args:
        beta1: The decay rate β₁ of the mean gradient.
        beta2: The decay rate β₂ of the mean squared gradient.
        step: Either `constant`, with which the method need not converge, or `sqrt`, which divides η by the square root
            of the iteration number.

    Example:
        >>> result = runner.compare("linear_model n=40 p=5", solvers.Adam(step_size=0.1), quiet=True)
    """

    beta1: BelowOne = 0.9
    beta2: BelowOne = 0.999
    step: Literal["constant", "sqrt"] = "constant"

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        m, v = np.zeros(problem.x0.shape), np.zeros(problem.x0.shape)
        step_numbers = itertools.count(1)

        def moments(gradient: Array) -> tuple[Array, Array]:
            m[...] += (1 - self.beta1) * (gradient - m)
            v[...] += (1 - self.beta2) * (gradient**2 - v)
            k = next(step_numbers)
            return m / (1 - self.beta1**k), np.sqrt(v / (1 - self.beta2**k))

        return self._iterates(problem, moments, fraction=0.1, decays=self.step == "sqrt")


def _prox_with_entrywise_steps(problem: Problem) -> Callable[[Array, Array], Array]:
    """Return the regulariser's prox, as a function of the point and of an array of step sizes."""
    g, shape = problem.regulariser, problem.x0.shape
    if not supports(g, Coordinatewise):
        return cast(Callable[[Array, Array], Array], g.prox)
    separable = Separable(*(part.reshape(shape) for part in g.coordinate_form(shape)))

    def prox(v: Array, steps: Array) -> Array:
        problem.meter.charge(prox=1)
        return separable.prox(v, cast(float, steps))

    return prox
