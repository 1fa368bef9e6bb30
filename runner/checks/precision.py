"""Detect a user's term or operator that computes in single precision (float32), whatever type it returns.

Such a function would fail nearly every other check, although its formula may be right. It is recognised as a staircase:
along a line it is smooth over distances far below the spacing of float32 numbers, and noisy over a few such spacings.
A function that is inexact for another reason, such as a finite difference, is noisy at both scales.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from optrun.problems import capabilities as can
from optrun.problems.certificates.choice import users_classes
from optrun.problems.core import Array, norm
from optrun.problems.isolation import isolated
from optrun.problems.problem import Problem
from optrun.problems.sums.form import has_gradient, has_prox
from optrun.runner.checks.operators import terms_with_user_operators
from optrun.runner.checks.sampling import Sampler

_N_POINTS = 3  # every one of these must show the staircase
_SAMPLES_PER_LINE = 7
_DIFFERENCE_ORDER = 4  # differences of this order cancel a smooth function, and leave its noise
# These steps are relative to each entry of x. The spacing of float32 numbers is about 2⁻²³, and of float64 2⁻⁵².
_COARSE_STEP, _FINE_STEP = 2.0**-20, 2.0**-44
# A staircase has _LEAST_NOISE < noise < _GREATEST_NOISE at the coarse step, relative to the function's size.
_LEAST_NOISE, _GREATEST_NOISE = 1e-8, 1e-3
_FINE_NOISE_RATIO = 1e-4  # its noise at the fine step is less than this times its noise at the coarse step
_PROX_STEP = 1e-3  # short, so that the prox of a norm is not zero


class _Formula(NamedTuple):
    """A function that the user wrote, the name by which a message calls its owner, and points in its domain."""

    owner: str
    function: Callable[[Array], Array | float]
    points: list[Array]


def single_precision_fault(problem: Problem) -> str | None:
    """Return a clause that names the user's term or operator which computes in float32, with the remedy; or None."""
    if not (users_classes(problem.loss) or users_classes(problem.regulariser) or terms_with_user_operators(problem)):
        return None
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        try:
            for formula in _users_formulas(Sampler(isolated(problem), rng)):
                if _has_float32_values(formula) or all(_is_staircase(formula.function, x, rng) for x in formula.points):
                    return (
                        f"{formula.owner} computes in single precision (float32), and optrun needs float64. {_remedy()}"
                    )
        except MemoryError:
            raise
        except Exception:  # another check calls the same function, and reports the exception
            return None
    return None


def _remedy() -> str:
    jax = sys.modules.get("jax")
    if jax is not None and not jax.config.jax_enable_x64:
        return 'In JAX, call jax.config.update("jax_enable_x64", True) before you create any array'
    if "torch" in sys.modules:
        return "In PyTorch, call torch.set_default_dtype(torch.float64) first, and convert your data with .double()"
    return "Keep its data and every intermediate result in float64"


def _users_formulas(sampler: Sampler) -> Iterator[_Formula]:
    """Yield the user's continuous functions. Operators come first, as a term inherits the errors of its operator."""
    problem, points = sampler.problem, sampler.points[1 : 1 + _N_POINTS]
    for term in terms_with_user_operators(problem):
        owner = " or ".join(term.map.trusts)  # the names of the user's operators within this operator
        yield _Formula(owner, term.map.apply, points)
        yield _Formula(owner, term.map.adjoint, list(sampler.rng.standard_normal((_N_POINTS, *term.shape))))
    f, g = problem.loss, problem.regulariser
    if users_classes(f):
        owner = "the loss " + " or ".join(users_classes(f))
        yield _Formula(owner, f.value, points)
        if has_gradient(f):
            yield _Formula(owner, f.gradient, points)
    if users_classes(g):
        owner = "the regulariser " + " or ".join(users_classes(g))
        yield _Formula(owner, g.value, points)
        if has_prox(g) and not can.supports(g, can.IterativeProx):
            yield _Formula(owner, partial(_short_prox, g), points)


def _short_prox(g: can.HasProx, v: Array) -> Array:
    return g.prox(v, _PROX_STEP)


def _has_float32_values(formula: _Formula) -> bool:
    """Return whether a scalar function's values at the points are distinct, exact in float32 and not all integers."""
    values = np.array([formula.function(x.copy()) for x in formula.points], dtype=float)
    if values.ndim > 1 or not np.isfinite(values).all() or len(set(values)) < len(values):
        return False
    is_count = (values == values.round()).all()
    return bool((values == values.astype(np.float32)).all() and not is_count)


def _is_staircase(function: Callable[[Array], Array | float], x: Array, rng: np.random.Generator) -> bool:
    """Return whether the function has the noise of float32 near x, and is smooth between float32 numbers."""
    direction = x * rng.standard_normal(x.shape)
    if x.ndim == 2 and np.array_equal(x, x.T):  # the function may be defined only for symmetric matrices
        direction = (direction + direction.T) / 2
    coarse_noise = _relative_noise(function, x, _COARSE_STEP * direction)
    if not _LEAST_NOISE < coarse_noise < _GREATEST_NOISE:
        return False
    return _relative_noise(function, x, _FINE_STEP * direction) < _FINE_NOISE_RATIO * coarse_noise


def _relative_noise(function: Callable[[Array], Array | float], x: Array, step: Array) -> float:
    """Return the greatest high-order difference of the function at x, x + step, x + 2·step, …, relative to its size."""
    values = np.array([np.array(function(x + j * step), dtype=float) for j in range(_SAMPLES_PER_LINE)])
    differences = np.diff(values, n=_DIFFERENCE_ORDER, axis=0)
    return max(map(norm, differences)) / (norm(values[0]) or 1.0)
