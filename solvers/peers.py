"""Solvers from other libraries: scikit-learn, liblinear, skglm and celer.

These libraries do not report their iterates, so each point of a curve is a fresh run with a larger iteration limit.
A problem is first translated into the form that the library minimises, and is refused if it has no such form.
"""

import importlib
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple, cast

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import IsSymmetricL1, LinearModel, require
from optrun.problems.core import Array, Matrix
from optrun.problems.linalg import dense, symmetric_part
from optrun.problems.losses.log_det import LogDet
from optrun.problems.problem import Problem
from optrun.problems.regularisers.separable import SymmetricL1
from optrun.problems.support.parameters import AboveOne, Positive
from optrun.solvers.core import Iterate, Need
from optrun.solvers.structures import is_graphical_lasso, is_least_squares, is_logistic, plain_l1_weights

Library = Literal["sklearn", "liblinear", "skglm", "celer"]
Fit = Callable[[int, float], Array]
"""A function that runs a library from scratch, given its `max_iter` and `tol`, and returns the solution x."""

_MODULES = {"sklearn": "sklearn.covariance", "liblinear": "sklearn.linear_model", "skglm": "skglm", "celer": "celer"}
_LASSO, _LOGISTIC, _GRAPHICAL_LASSO = "the lasso", "ℓ₁ logistic regression", "the graphical lasso"
_SUPPORTED = {
    "sklearn": (_LASSO, _LOGISTIC, _GRAPHICAL_LASSO),
    "liblinear": (_LOGISTIC,),
    "skglm": (_LASSO, _LOGISTIC),
    "celer": (_LASSO, _LOGISTIC),
}


@dataclass(frozen=True)
class Peer:
    """This solver runs another library on the lasso, ℓ₁ logistic regression or the graphical lasso, and times it.

    Each point of the curve is a fresh run with a larger `max_iter`, from the library's own starting point. The curve is
    marked as sampled, and counts no oracle calls. All penalised variables must have the same weight ρ. An intercept has
    either no penalty or that same weight.

    Args:
        library: `sklearn` or `liblinear`; or, with the extra `optrun[peers]`, `skglm` or `celer`. celer's logistic
            regression cannot fit an unpenalised intercept.
        tol: The library's own tolerance. The default is tiny, so that `max_iter` ends each run.
        growth: The factor by which `max_iter` grows from one run to the next.
        intercept_scaling: liblinear cannot leave an intercept unpenalised, and gives it the weight ρ divided by this
            number.
        inner_tol: The `enet_tol` of scikit-learn's graphical lasso.
        seed: The library's random seed. The runner passes the seed of the run.

    Example:
        >>> result = runner.compare("lasso n=40 p=20", solvers.Peer("sklearn"), quiet=True)
    """

    library: Library
    tol: Positive = 1e-14
    growth: AboveOne = 1.3
    intercept_scaling: Positive = 1e4
    inner_tol: Positive = 1e-8
    seed: int = 0
    sampled: ClassVar[bool] = True

    def needs(self) -> list[Need]:
        supported = _SUPPORTED[self.library]
        needs = [
            Need(" or ".join(supported), lambda problem: _problem_type(problem) in supported),
            _ONE_WEIGHT,
            _BOTH_LABELS,
            _SMALL_ENOUGH,
        ]
        if self.library == "celer":
            needs.append(_NO_LOGISTIC_INTERCEPT)
        package = f"the package {self.library}, which `pip install 'optrun[peers]'` installs"
        return [*needs, Need(package, lambda _: _can_import(_MODULES[self.library]))]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        fit = self.prepared(problem)
        fit(1, self.tol)
        yield Iterate(problem.x0, budget=0)  # converting the data and compiling are not timed
        budget = 1
        while True:
            yield Iterate(fit(budget, self.tol), budget=budget)
            budget = max(budget + 1, math.floor(budget * self.growth))

    def prepared(self, problem: Problem) -> Fit:
        """Convert the data and ρ to the library's conventions, and return a function that runs the library on them."""
        fit = self._graphical_lasso(problem) if is_graphical_lasso(problem) else self._linear_model(problem)

        def fit_quietly(budget: int, tol: float) -> Array:
            with warnings.catch_warnings(action="ignore"):  # short runs are meant not to converge
                return fit(budget, tol)

        return fit_quietly

    def _linear_model(self, problem: Problem) -> Fit:
        """Prepare the lasso or logistic regression. The libraries minimise (1/n) Σ lossᵢ + α‖x‖₁, or a multiple."""
        f, penalty = require(problem.loss, LinearModel), cast(_Penalty, _penalty_of(problem))
        alpha = penalty.rho / (len(f.b) / f.divisor)  # the divisor is n if f is a mean, and 1 if it is a sum
        features = f.A[:, :-1] if penalty.free_intercept else f.A
        by_rows = is_logistic(problem) and self.library in ("sklearn", "liblinear")
        features, targets = _writable_copy(features, by_rows=by_rows), f.b.copy()
        if is_logistic(problem):
            estimator, options = self._logistic_estimator(alpha, len(targets))
        else:
            estimator, options = self._lasso_estimator(alpha, fit_intercept=penalty.free_intercept)

        def fit(budget: int, tol: float) -> Array:
            model = estimator(max_iter=budget, tol=tol, fit_intercept=penalty.free_intercept, **options)
            model.fit(features, targets)
            return np.append(model.coef_, model.intercept_ if penalty.free_intercept else [])

        return fit

    def _lasso_estimator(self, alpha: float, *, fit_intercept: bool) -> tuple[type, dict[str, object]]:
        """Return the library's class for the lasso, and the arguments that give it the weight α."""
        if self.library == "sklearn":  # with an intercept it centres the matrix in place, unless it makes a copy
            return importlib.import_module("sklearn.linear_model").Lasso, {"alpha": alpha, "copy_X": fit_intercept}
        return importlib.import_module(self.library).Lasso, {"alpha": alpha}

    def _logistic_estimator(self, alpha: float, n_samples: int) -> tuple[type, dict[str, object]]:
        """Return the library's class for ℓ₁ logistic regression, and the arguments that give it the weight α."""
        if self.library == "skglm":
            return importlib.import_module("skglm").SparseLogisticRegression, {"alpha": alpha}
        options: dict[str, object] = {"C": 1 / (n_samples * alpha)}  # the others minimise C Σ lossᵢ + ‖x‖₁
        if self.library == "celer":
            return importlib.import_module("celer").LogisticRegression, options

        estimator = importlib.import_module("sklearn.linear_model").LogisticRegression
        if estimator().get_params().get("penalty") == "l2":  # newer releases replace `penalty` by `l1_ratio`
            options["penalty"] = "l1"
        else:
            options["l1_ratio"] = 1.0
        options["solver"] = "saga" if self.library == "sklearn" else "liblinear"
        options["random_state"] = self.seed % 2**32
        options["intercept_scaling"] = self.intercept_scaling
        return estimator, options

    def _graphical_lasso(self, problem: Problem) -> Fit:
        """Prepare scikit-learn's graphical lasso, which does not penalise the diagonal.

        As Θᵢᵢ > 0, a weight wᵢᵢ on the diagonal has the same effect as adding wᵢᵢ to the covariance Sᵢᵢ.
        """
        rho = cast(_Penalty, _penalty_of(problem)).rho
        S = cast(LogDet, problem.loss).S + np.diag(cast(SymmetricL1, problem.regulariser).weights.diagonal())
        graphical_lasso = importlib.import_module("sklearn.covariance").graphical_lasso

        def fit(budget: int, tol: float) -> Array:
            try:
                _, precision = graphical_lasso(S, rho, max_iter=budget, tol=tol, enet_tol=self.inner_tol)
            except FloatingPointError:  # scikit-learn raises this when its iterate is not positive definite
                return problem.x0
            return symmetric_part(precision)

        return fit


class _Penalty(NamedTuple):
    """An ℓ₁ penalty as the libraries take it: one weight ρ > 0, and perhaps an unpenalised intercept."""

    rho: float
    free_intercept: bool


def _problem_type(problem: Problem) -> str | None:
    """Return which of the three supported problems this is, whatever its ℓ₁ weights, or None.

    A graphical lasso is not supported if it has only one variable or an indefinite covariance.
    """
    if is_graphical_lasso(problem):
        has_indefinite_covariance = type(problem.loss) is not LogDet
        return None if has_indefinite_covariance or len(problem.x0) == 1 else _GRAPHICAL_LASSO
    if plain_l1_weights(problem) is None:
        return None
    if is_logistic(problem):
        return _LOGISTIC
    return _LASSO if is_least_squares(problem) else None


def _penalty_of(problem: Problem) -> _Penalty | None:
    """Return the problem's ℓ₁ penalty in the libraries' form, or None if that form cannot express its weights.

    The weights and the matrix decide, and not `problem.has_intercept`. A penalised intercept is an ordinary variable,
    whose column is all ones.
    """
    if _problem_type(problem) is None:
        return None
    weights = plain_l1_weights(problem)
    free_intercept = False
    if weights is None:  # the graphical lasso
        weights = require(problem.regulariser, IsSymmetricL1).entry_weights()
        weights = weights[~np.eye(len(weights), dtype=bool)]
    elif weights[-1] == 0 and (dense(require(problem.loss, LinearModel).A[:, -1:]) == 1).all():
        weights, free_intercept = weights[:-1], True
    if not weights.any() or weights.min() != weights.max():
        return None
    return _Penalty(float(weights[0]), free_intercept)


def _has_both_labels(problem: Problem) -> bool:
    """Return whether a logistic loss has the labels −1 and +1. The libraries would recode any others to these."""
    return not is_logistic(problem) or np.array_equal(np.unique(require(problem.loss, LinearModel).b), [-1, 1])


def _fits_32_bit_indices(problem: Problem) -> bool:
    matrix = getattr(problem.loss, "A", None)
    return matrix is None or not scipy.sparse.issparse(matrix) or max(matrix.nnz, *matrix.shape) < 2**31


def _has_no_logistic_intercept(problem: Problem) -> bool:
    penalty = _penalty_of(problem)
    return not (is_logistic(problem) and penalty is not None and penalty.free_intercept)


_ONE_WEIGHT = Need(
    "the same ℓ₁ weight ρ > 0 on every variable, apart from an unpenalised intercept or the diagonal of a precision "
    "matrix",
    lambda problem: _penalty_of(problem) is not None,
)
_BOTH_LABELS = Need("samples of both classes, with the labels −1 and +1", _has_both_labels)
_SMALL_ENOUGH = Need("a sparse matrix with fewer than 2³¹ rows, columns and non-zeros", _fits_32_bit_indices)
_NO_LOGISTIC_INTERCEPT = Need("logistic regression without an intercept", _has_no_logistic_intercept)


def _writable_copy(A: Matrix, *, by_rows: bool) -> Matrix:
    """Return a copy of A that compiled libraries accept: writable, and with 32-bit indices if A is sparse."""
    if not scipy.sparse.issparse(A):
        return np.array(A, order="C" if by_rows else "F")
    copy = scipy.sparse.csr_matrix(A, copy=True) if by_rows else scipy.sparse.csc_matrix(A, copy=True)
    copy.indices, copy.indptr = copy.indices.astype(np.int32), copy.indptr.astype(np.int32)
    return copy


def _can_import(module: str) -> bool:
    """Import a module, and return whether that worked. Needs are checked before the clock starts, so this is free."""
    try:
        with warnings.catch_warnings(action="ignore"):
            importlib.import_module(module)
    except ImportError:
        return False
    return True
