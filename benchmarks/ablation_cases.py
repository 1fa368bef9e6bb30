"""The problems on which `ablation.py` measures the methods of solver=auto.

They are the problems of `make bench-draws` and `make bench`, and further problems that give every method at least one
case in which it runs.
"""

import random
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import cliffs
import draws
import numpy as np

import peers
from optrun import problems

DRAWS = 60  # as in `make bench-draws`
SMOOTH_TOL, NONSMOOTH_TOL = 1e-9, 1e-6
IMAGE_PROBLEMS = ("tv_denoise", "poisson_deblur", "restoration")


class Instance(NamedTuple):
    """A problem, with the relative suboptimality to which it is solved."""

    description: str
    problem: problems.Problem
    tol: float


class Case(NamedTuple):
    """A name, and a function that builds the instance, so that only one case's data are in memory at a time."""

    name: str
    build: Callable[[], Instance]


# These are in no other benchmark. Each comment names the method for which the problems below it were added.
EXTRA_PROBLEMS = {
    # least-squares Newton-CG
    "ridge": SMOOTH_TOL,
    "least_squares n=2000 p=200 correlation=0.9 regulariser=none": SMOOTH_TOL,
    # initial coordinate descent, and initial spectral gradient
    "least_squares regulariser=nonnegative n=1000 p=300": SMOOTH_TOL,
    "linear_model loss=logistic regulariser=nonnegative n=3000 p=1000": SMOOTH_TOL,
    # nonlinear conjugate gradients, and Newton
    "linear_model loss=huber regulariser=none n=100 p=300 correlation=0.99": SMOOTH_TOL,
    "d_optimal": SMOOTH_TOL,
    "portfolio": SMOOTH_TOL,
    # L-BFGS
    "log_sum_exp": SMOOTH_TOL,
    # spectral gradient with FISTA
    "simplex": SMOOTH_TOL,
    "matrix_completion": SMOOTH_TOL,
    # Woodbury Newton
    "linear_model loss=logistic regulariser=squared_l2 n=200 p=2000 correlation=0.99 rho=0.00001": SMOOTH_TOL,
    "linear_model regulariser=squared_l2 n=300 p=3000 correlation=0.99 rho=0.0001": SMOOTH_TOL,
    # ADMM
    "linear_model regulariser=sorted_l1 n=2000 p=100 correlation=0.99 rho_ratio=0.001": SMOOTH_TOL,
    "linear_model regulariser=nuclear n=2000 p=100 correlation=0.99 rho_ratio=0.001": SMOOTH_TOL,
    # augmented Lagrangian
    "linear_model loss=hinge regulariser=sorted_l1 data=unscaled n=300 p=40 rho=0.02": NONSMOOTH_TOL,
    "linear_model loss=logistic regulariser=sorted_l1 data=unscaled n=1000 p=40 rho=0.02": SMOOTH_TOL,
    # HALS, and Newton–Raphson
    "nmf": NONSMOOTH_TOL,
    "equations": SMOOTH_TOL,
}


@dataclass(frozen=True, eq=False)
class CauchyLoss:
    """The non-convex loss Σᵢ log(1 + (aᵢᵀx − bᵢ)²), where aᵢ is row i of A, written as a user would write it."""

    A: np.ndarray
    b: np.ndarray
    convex = False

    def value(self, x):
        return float(np.log1p((self.A @ x - self.b) ** 2).sum())

    def gradient(self, x):
        residual = self.A @ x - self.b
        return self.A.T @ (2 * residual / (1 + residual**2))


@dataclass(frozen=True, eq=False)
class MaximumResidual:
    """The loss maxᵢ |aᵢᵀx − bᵢ|, known only by its values and subgradients, written as a user would write it."""

    A: np.ndarray
    b: np.ndarray
    smooth = False

    def value(self, x):
        return float(np.abs(self.A @ x - self.b).max())

    def gradient(self, x):
        residual = self.A @ x - self.b
        worst = np.abs(residual).argmax()
        return np.sign(residual[worst]) * self.A[worst]


def cases(seed):
    """Return every case: first the extra ones, and then the others in an order that the seed fixes.

    The order is shuffled so that a run which is cut short has still seen problems of every kind.
    """
    extra = [Case(f"extra: {text}", partial(_from_text, text, tol)) for text, tol in EXTRA_PROBLEMS.items()]
    for loss in (CauchyLoss, MaximumResidual):  # for proximal gradient and proximal bundle
        extra.append(Case(f"extra: {loss.__name__} with ℓ₁", partial(_with_user_loss, loss)))

    others = [Case(f"draw {number}", partial(_drawn, seed, number)) for number in range(DRAWS)]
    for row in peers.CASES:
        if row.solver == "auto":
            others.append(Case(f"bench: {row.problem}", partial(_from_text, row.problem, row.tol)))
    for loss, regulariser in cliffs.NONSMOOTH_CASES:
        build = partial(cliffs.nonsmooth_problem, loss, regulariser, seed)
        others.append(Case(f"hard: {loss}, {regulariser}", partial(_from_function, build, cliffs.NONSMOOTH_TOL)))
    for loss, (n, p) in cliffs.BOX_CASES:
        build = partial(cliffs.box_problem, loss, n, p, seed)
        others.append(Case(f"hard: {loss}, box, {n} × {p}", partial(_from_function, build, SMOOTH_TOL)))
    random.Random(seed).shuffle(others)
    return extra + others


def is_image(case):
    """Return whether the case is an imaging problem, for which a narrow certificate takes many seconds."""
    return any(name in case.name for name in IMAGE_PROBLEMS)


def _from_text(text, tol):
    return Instance("", peers.build(text), tol)


def _from_function(build, tol):
    return Instance("", build(), tol)


def _drawn(seed, number):
    drawn = draws.draw(seed, number)
    return Instance(f"{drawn.loss}, {drawn.regulariser}, {drawn.description}", drawn.problem, drawn.tol)


def _with_user_loss(loss):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((60, 6))
    b = A @ rng.standard_normal(6) + 0.1 * rng.standard_normal(60)
    return Instance("", problems.Problem(loss(A, b), problems.L1(0.1), np.zeros(6)), NONSMOOTH_TOL)
