"""Stochastic proximal gradient methods for f(x) + g(x), where f = (1/n) Σ fᵢ is the loss of a linear model.

Each step draws a batch B of samples and sets

    x⁺ = prox_{tg}(x − t·[(1/|B|) Σ_{i∈B} (∇fᵢ(x) − vᵢ) + (1/n) Σᵢ vᵢ]).

The methods differ in the stored gradients vᵢ: zero for SGD, the gradients at a snapshot for SVRG, and the most recent
gradients for SAGA. Apart from the ridge term, whose gradient is taken exactly, ∇fᵢ is a multiple of row i of the data.
So one number is stored for each sample. `sample_steps.py` takes the steps.

Johnson and Zhang, "Accelerating stochastic gradient descent using predictive variance reduction" (2013).
Defazio, Bach and Lacoste-Julien, "SAGA: a fast incremental gradient method with support for non-strongly convex
composite objectives" (2014).
Gower et al., "SGD: general analysis and improved rates" (2019).
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from optrun.problems.capabilities import HasSampleLipschitz, supports
from optrun.problems.core import Array, dot, norm
from optrun.problems.linalg import squared_row_norms
from optrun.problems.problem import Problem, is_finite_sum
from optrun.problems.support.parameters import Count, Positive
from optrun.solvers import needs
from optrun.solvers.core import Guarantee, Iterate, Need
from optrun.solvers.first_order.compiled_steps import fastest_steps

_FINITE_SUM = Need("a linear model, which is a sum over samples", is_finite_sum)
_SAMPLE_LIPSCHITZ = Need(
    "a value for solver.step_size, because this loss has no Lipschitz constant from which to choose a step",
    lambda problem: supports(problem.loss, HasSampleLipschitz),
)


@dataclass(frozen=True)
class _Stochastic:
    """This base class holds the settings of all three methods. A pass is n draws, where n is the number of samples.

    Args:
        step_size: The step t. By default it is step_factor/(3 L_max), where L_max is the greatest Lipschitz constant
            of one sample's gradient.
        step_factor: The factor in the default step. It has no effect if `step_size` is given.
        batch: The number of samples in a step.
        replacement: Whether samples are drawn with replacement. If not, each pass visits all samples in a random order.
        records: The number of iterates that are recorded in each pass over the samples, at most one for each step.
        seed: The seed of the random draws. The runner sets it from the run's seed.
    """

    step_size: Positive | None = None
    step_factor: Positive = 1.0
    batch: Count = 1
    replacement: bool = True
    records: Count = 1
    seed: int = 0

    def needs(self) -> list[Need]:
        required = [_FINITE_SUM, needs.SMOOTH_LOSS, needs.FINITE_LOSS, needs.EXACT_PROX]
        if self.step_size is None:
            required.append(_SAMPLE_LIPSCHITZ)
        return required

    def _initial_step(self, f: Any) -> float:
        if self.step_size is not None:
            return self.step_size
        max_lipschitz = f.max_lipschitz()
        if max_lipschitz == 0:  # the data are all zero, and any step is safe
            return self.step_factor
        return self.step_factor / (3 * max_lipschitz)

    def _passes(self, n: int) -> Iterator[list[Array]]:
        """Yield the n sample indices of each pass, cut into one part for each recorded iterate. No batch is cut."""
        rng = np.random.default_rng(self.seed)
        n_batches = math.ceil(n / self.batch)
        first_batches = np.unique(np.arange(self.records) * n_batches // self.records)
        cuts = self.batch * first_batches[1:]
        while True:
            indices = rng.integers(n, size=n) if self.replacement else rng.permutation(n)
            yield np.split(indices, cuts)


@dataclass(frozen=True)
class SGD(_Stochastic):
    """Stochastic gradient descent takes x⁺ = prox_{tg}(x − t∇fᵢ(x)) for a random sample i of a linear model.

    An iteration is one pass over the samples, unless `records` divides the pass.

    Args:
        step: How the step changes between passes. `constant` keeps t. `sqrt` uses t/√(e + 1) in pass e = 0, 1, ….
            `inverse` uses t/(1 + tμk), where k steps were taken in earlier passes and f is μ-strongly convex.
        average: Whether to report the mean of all iterates in place of the last iterate.

    Example:
        >>> result = runner.compare("linear_model n=40 p=5", solvers.SGD(batch=8), quiet=True)
    """

    step: Literal["constant", "sqrt", "inverse"] = "constant"
    average: bool = False

    def needs(self) -> list[Need]:
        # With a subgradient in place of the gradient, SGD also applies to a loss that is not differentiable.
        required = [need for need in super().needs() if need is not needs.SMOOTH_LOSS]
        if self.step == "inverse":
            required.append(needs.STRONGLY_CONVEX)
        return required

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f: Any = problem.loss
        state = fastest_steps(problem, self.batch, self.average)
        for t, parts in zip(self._step_of_each_pass(f), self._passes(f.n_samples), strict=True):
            for rows in parts:
                state.take_steps(rows, t)
                yield Iterate(state.sum_of_iterates / state.n_steps if self.average else state.x, t)

    def _step_of_each_pass(self, f: Any) -> Iterator[float]:
        t = self._initial_step(f)
        if self.step == "constant":
            return itertools.repeat(t)
        if self.step == "sqrt":
            return (t / math.sqrt(epoch + 1) for epoch in itertools.count())
        decay_per_pass = t * f.strong_convexity() * math.ceil(f.n_samples / self.batch)
        return (t / (1 + decay_per_pass * epoch) for epoch in itertools.count())

    def guarantee(self, problem: Problem, optimum: Array) -> Guarantee | None:
        """Return the bound of Gower et al. on the expected suboptimality, or None if its assumptions fail.

        After j steps of constant size t ≤ 1/(2 L_max), E‖x − x*‖² ≤ (1 − μt)ʲR² + 2tσ²/μ. Here R = ‖x⁰ − x*‖, and σ² is
        the variance of a batch's gradient at x*. Multiplying by L/2 bounds F − F*, as ∇f is L-Lipschitz.
        """
        f: Any = problem.loss
        is_textbook_sgd = self.step == "constant" and self.replacement and self.records == 1 and not self.average
        if not (is_textbook_sgd and needs.NO_REGULARISER.holds(problem) and _SAMPLE_LIPSCHITZ.holds(problem)):
            return None
        t, mu, n = self._initial_step(f), f.strong_convexity(), f.n_samples
        if mu == 0 or t > 1 / (2 * f.max_lipschitz()) or n % self.batch != 0:
            return None

        variance = _gradient_variance(f, optimum) / self.batch
        radius = norm(problem.x0 - optimum)
        L = f.lipschitz()
        contraction_per_pass = (1 - t * mu) ** (n // self.batch)
        return Guarantee(
            "((1 − μt)ʲR² + 2tσ²/μ) L/2",
            lambda k, _: (contraction_per_pass**k * radius**2 + 2 * t * variance / mu) * L / 2,
            in_expectation=True,
        )


def _gradient_variance(f: Any, optimum: Array) -> float:
    """Return the mean of ‖∇fᵢ(x*)‖² over the samples, at a point x* where ∇f is zero."""
    derivatives = f.sample_slopes(optimum, np.arange(f.n_samples)).reshape(f.n_samples, -1)
    squared_norms_without_ridge = np.sum(derivatives**2, axis=1) * squared_row_norms(f.A)
    # The gradients without the ridge have the mean −ridge_gradient, and adding the ridge centres them.
    ridge_gradient = f.ridge_weights * optimum
    return np.mean(squared_norms_without_ridge) - dot(ridge_gradient, ridge_gradient)


@dataclass(frozen=True)
class SVRG(_Stochastic):
    """SVRG takes x⁺ = prox_{tg}(x − t(∇fᵢ(x) − ∇fᵢ(x̃) + ∇f(x̃))) for a random sample i of a linear model.

    The snapshot x̃ is set to the current x before each pass over the samples. A pass costs two epochs: one for ∇f(x̃)
    and one for the steps. An iteration is one pass, unless `records` divides the pass.

    Example:
        >>> result = runner.compare("linear_model n=40 p=5", solvers.SVRG(), quiet=True)
    """

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f: Any = problem.loss
        state = fastest_steps(problem, self.batch)
        t = self._initial_step(f)
        for parts in self._passes(f.n_samples):
            state.take_snapshot()
            for rows in parts:
                state.take_steps(rows, t)
                yield Iterate(state.x, t)


@dataclass(frozen=True)
class SAGA(_Stochastic):
    """SAGA takes x⁺ = prox_{tg}(x − t(∇fᵢ(x) − vᵢ + (1/n) Σⱼ vⱼ)) for a random sample i of a linear model.

    vᵢ is ∇fᵢ from the last time that sample i was drawn, and is zero until then. An iteration is one pass over the
    samples, unless `records` divides the pass.

    Example:
        >>> result = runner.compare("linear_model n=40 p=5", solvers.SAGA(), quiet=True)
    """

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f: Any = problem.loss
        state = fastest_steps(problem, self.batch)
        t = self._initial_step(f)
        for rows in itertools.chain.from_iterable(self._passes(f.n_samples)):
            state.take_steps(rows, t, store=True)
            yield Iterate(state.x, t)
