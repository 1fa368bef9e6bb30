"""Problems that auto makes from the one that it was given: with centred columns, or with some columns only."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import is_packaged
from optrun.problems.core import Array
from optrun.problems.maps.linear import count_products
from optrun.problems.meter import Meter
from optrun.problems.problem import Problem, is_finite_sum
from optrun.solvers.core import Iterate
from optrun.solvers.structures import has_free_intercept
from optrun.solvers.tuned.scheduler import Algorithm

_ROWS_SAMPLED = 16
_OFF_CENTRE = 0.5  # the mean over the columns of their squared mean over their mean square
_ORACLES = {"value": "func", "gradient": "grad", "hessian": "hess", "prox": "prox", "prox_near": "prox"}


def may_change_its_matrix(problem: Problem) -> bool:
    """A user's loss may have been built from its matrix in ways that a copy would miss."""
    return is_finite_sum(problem) and is_packaged(type(problem.loss))


def metered(term: Any, meter: Meter, *oracles: str) -> Any:
    """A term that the runner has not seen, with its calls charged as the runner would."""

    def charging(name: str) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            meter.charge(product=0, **{_ORACLES[name]: 1})
            return getattr(term, name)(*arguments)

        return call

    outer = copy.copy(term)
    vars(outer).update({name: charging(name) for name in oracles if hasattr(term, name)}, uncounted=term)
    return outer


@dataclass(frozen=True)
class ShareOf(Meter):
    """For work on this share of the columns."""

    meter: Meter
    share: float

    def charge(self, *, inner: float = 0, product: float | None = None, **calls: float) -> None:
        shares = {name: self.share * count for name, count in calls.items()}
        self.meter.charge(inner=inner, product=product and self.share * product, **shares)

    def seconds_left(self) -> float:
        return self.meter.seconds_left()


def is_off_centre(problem: Problem) -> bool:
    """Whether its columns share an offset, which makes them nearly collinear, and which its intercept can absorb."""
    f: Any = problem.loss
    if not (problem.has_intercept and may_change_its_matrix(problem)) or scipy.sparse.issparse(f.A):
        return False
    sample = f.A[:: max(1, len(f.A) // _ROWS_SAMPLED), :-1]
    squares = np.einsum("ij,ij->j", sample, sample) / len(sample)
    offsets = np.divide(sample.mean(axis=0) ** 2, squares, out=np.zeros_like(squares), where=squares > 0)
    is_offset = offsets.size > 0 and (offsets.mean() > _OFF_CENTRE / 2 or offsets.max() > 0.99)
    return bool(is_offset) and has_free_intercept(problem)


def with_centred_columns(method: Algorithm, problem: Problem) -> Iterator[Iterate]:
    """Ax + c is (A − 1mᵀ)x + c′, with c′ = c + mᵀx. The scores are the same, and so is a dual point."""
    f: Any = problem.loss
    means = np.append(f.A[:, :-1].mean(axis=0), 0.0)
    count_products(2)

    def moved(x: Array, sign: int) -> Array:
        return np.concatenate([x[:-1], x[-1:] + sign * (means @ x)])

    loss = metered(replace(f, A=f.A - means), problem.meter, *_ORACLES)
    for iterate in method(replace(problem, loss=loss, x0=moved(problem.x0, +1))):
        yield replace(iterate, x=moved(iterate.x, -1))


def on_columns(problem: Problem, chosen: Array, x: Array) -> Problem:
    """The problem in the chosen rows of x, with the others at zero."""
    f: Any = problem.loss
    g: Any = getattr(problem.regulariser, "uncounted", problem.regulariser)
    meter = ShareOf(problem.meter, float(chosen.mean()))
    loss = replace(f, A=f.A[:, np.flatnonzero(chosen)])
    if np.ndim(f.ridge_weights):
        loss = loss.with_ridge(np.broadcast_to(f.ridge_weights, x.shape)[chosen])
    terms = metered(loss, meter, *_ORACLES), metered(g.on(chosen), meter, "prox", "prox_near")
    return Problem(*terms, x[chosen], lower_bound=None, has_intercept=problem.has_intercept, meter=meter)
