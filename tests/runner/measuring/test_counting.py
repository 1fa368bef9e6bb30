"""Every solver's counts are held to counters that sit inside the terms, the matrices and the compiled kernels."""

import functools
import inspect
import math
import sys
from collections import Counter

import numpy as np
import pytest
import scipy.sparse

from catalogue import SOLVERS, job_of, solver_of
from optrun.problems import L1, Box, ElasticNet, LeastSquares, Logistic, Precomposed, Problem, Simplex, Sum, Zero
from optrun.problems import kernels as problem_kernels
from optrun.problems.losses.quadratic import _Distance
from optrun.problems.maps.blur import Blur
from optrun.problems.maps.differences import Grid
from optrun.problems.meter import Meter
from optrun.problems.regularisers import total_variation
from optrun.problems.sums.inner_prox import InnerProx
from optrun.problems.sums.split import StackedFunction
from optrun.runner.measuring import protocol
from optrun.runner.measuring.counting import counted
from optrun.solvers import kernels
from optrun.solvers.core import NoProgress, unmet_need
from optrun.solvers.splitting import proximal_point

ROWS, COLUMNS = 24, 8
ITERATIONS = 3
COUNTS = ("func", "grad", "hess", "prox", "product")
DIFFERENCES = scipy.sparse.csc_array(np.diff(np.eye(COLUMNS), axis=0))

# The manual leaves the estimation of norms out of the counts. These are the functions that do it.
NORM_ESTIMATES = {"largest_eigenvalue", "_sample_lipschitz", "strong_convexity", "natural_step"}
# These libraries get the raw data, and their counts are recorded as unknown.
OUTSIDE_LIBRARIES = {"celer", "liblinear", "skglm", "sklearn"}


def data(targets=()):
    """Return A and b. A is sparse with every entry stored, so a part of it has its fraction of the entries."""
    rng = np.random.default_rng(0)
    return scipy.sparse.csc_array(rng.standard_normal((ROWS, COLUMNS))), rng.standard_normal((ROWS, *targets))


def least_squares(regulariser, ridge=0.0, targets=()):
    return Problem(LeastSquares(*data(targets), ridge), regulariser, np.full((COLUMNS, *targets), 1 / COLUMNS))


def logistic(regulariser):
    A, b = data()
    return Problem(Logistic(A, np.sign(b)), regulariser, np.zeros(COLUMNS))


@functools.cache
def problems():
    packaged = {
        "denoising": "tv_denoise size=4",
        "deblurring": "poisson_deblur size=4 blur=0.3 peak=30",
        "graphical lasso": "graphical_lasso n=30 p=4",
        "factorisation": "nmf n=12 rank=2",
        "equations": "equations",
    }
    return {
        "lasso": least_squares(L1(0.5)),
        "ridge": least_squares(Zero(), ridge=0.5),
        "simplex": least_squares(Simplex()),
        "box": least_squares(Box(0.0, 1.0)),
        "three targets": least_squares(L1(0.5), targets=(3,)),
        "fused lasso": least_squares(Sum(L1(0.1), Precomposed(L1(0.5), DIFFERENCES))),
        "logistic": logistic(ElasticNet(0.0, 0.1)),
        **{name: job_of("problem", words).build_problem() for name, words in packaged.items()},
    }


def is_estimating_a_norm():
    frame = sys._getframe()
    while frame is not None and frame.f_code.co_name not in NORM_ESTIMATES:
        frame = frame.f_back
    return frame is not None


def classes_in(package):
    modules = [module for name, module in sys.modules.items() if name.startswith(f"{package}.")]
    found = [(module, each) for module in modules for each in vars(module).values() if inspect.isclass(each)]
    return [each for module, each in found if each.__module__ == module.__name__]


class NoRegulariser:
    """This replaces the zero regulariser of the subproblems of alm, whose prox is no work and is not counted."""

    def value(self, x):
        return 0.0

    def prox(self, v, t):
        return v


class Counters:
    """Counters that are patched into the code that does the work. They know nothing of the meter."""

    def __init__(self, monkeypatch):
        self.seen = Counter()
        self.open_oracles = 0
        self.monkeypatch = monkeypatch
        self.watch_terms()
        self.watch_operators()
        self.watch_kernels()

    def add(self, counts):
        if not is_estimating_a_norm():
            self.seen.update(counts)

    def watch(self, owner, name, cost):
        """Add cost(arguments) at each call."""
        original = getattr(owner, name)

        def call(*arguments, **keywords):
            self.add(cost(*arguments, **keywords))
            return original(*arguments, **keywords)

        self.monkeypatch.setattr(owner, name, call)

    def watch_oracle(self, kind, name, count, size=lambda *_: 1):
        """Count the calls of a method, except those that another oracle makes on its way to an answer."""
        original = vars(kind).get(name)
        if not inspect.isfunction(original):
            return

        @functools.wraps(original)
        def call(*arguments, **keywords):
            if self.open_oracles == 0:
                self.add({count: size(*arguments)})
            self.open_oracles += 1
            try:
                return original(*arguments, **keywords)
            finally:
                self.open_oracles -= 1

        self.monkeypatch.setattr(kind, name, call)

    def watch_terms(self):
        losses, regularisers = classes_in("optrun.problems.losses"), classes_in("optrun.problems.regularisers")
        of_loss = {"value": "func", "residual": "func", "gradient": "grad", "jacobian": "grad", "hessian": "hess"}
        for kind in losses:
            for name, count in of_loss.items():
                self.watch_oracle(kind, name, count)
            for name in ("sample_slopes", "sample_gradient"):
                self.watch_oracle(kind, name, "grad", lambda f, x, rows: len(rows) / ROWS)
        for kind in losses + regularisers:
            for name in ("prox", "prox_near", "conjugate_prox", "project", "vertex"):
                self.watch_oracle(kind, name, "prox")
        for name in ("prox", "conjugate_prox"):  # the h of g(x) + h(Lx) is one function, or none if Lx is empty
            self.watch_oracle(StackedFunction, name, "prox", lambda h, v, t: min(1, v.size))
        self.watch_oracle(_Distance, "tilted_minimiser", "grad", lambda *_: 0)  # see `conventions`
        self.monkeypatch.setattr(proximal_point, "Zero", NoRegulariser)
        self.watch(InnerProx, "solve", lambda *_: {"prox": 1})

    def watch_operators(self):
        def sparse_product(matrix, other):
            fraction = 1 if matrix.nnz == DIFFERENCES.nnz else matrix.nnz / (ROWS * COLUMNS)
            return {"product": fraction * (other.shape[1] if scipy.sparse.issparse(other) else 1)}

        for kind in (scipy.sparse.csc_array, scipy.sparse.csr_array):
            self.watch(kind, "__matmul__", sparse_product)
        for kind, name in ((Blur, "apply"), (Grid, "apply"), (Grid, "adjoint")):
            self.watch(kind, name, lambda *_: {"product": 1})

    def watch_kernels(self):
        """A coordinate or a sample costs its fraction of two products: one to read it and one to update."""

        def coordinates_of_newton_model(columns, *arguments):
            *_, coordinates, z, _ = arguments
            is_of_data = len(arguments[0]) == ROWS  # a quasi-Newton matrix has a few rows of its own
            fraction = len(coordinates) / z.size
            return {"prox": fraction, "product": 2 * fraction if is_of_data else 0}

        def samples(matrix, loss, state, rows, batch, *_):
            return {"grad": len(rows) / ROWS, "prox": math.ceil(len(rows) / batch), "product": 2 * len(rows) / ROWS}

        self.watch(kernels.coordinate, "gram_epoch", coordinates_of_newton_model)
        self.watch(kernels.stochastic, "take_steps", samples)
        self.watch(kernels.columns, "combine", lambda columns, x, n: {"product": np.count_nonzero(x) / x.size})
        epochs = (kernels.coordinate, "least_squares_epoch"), (kernels.coordinate, "logistic_epoch")
        for module, name in (*epochs, (kernels.dual, "epoch")):
            self.watch(module, name, lambda *_: {"grad": 1, "prox": 1, "product": 2})
        self.watch(problem_kernels.grid, "variation", lambda *_: {"product": 1})
        self.watch(total_variation, "with_momentum", lambda *_, steps, **__: {"prox": steps, "product": 2 * steps})


def conventions(name, iterations, inner_iterations):
    """Return what a solver counts, according to the manual, beyond what passes through the counters."""
    if name in ("pdhg", "linearised_admm", "dual_fista"):  # a product with L and one with Lᵀ stand for a gradient
        return {"grad": iterations}
    if name in ("hals", "multiplicative", "palm"):  # they update both factors from the raw matrix
        return {"grad": iterations, "prox": iterations}
    if name == "sc_newton_dual":  # each inner step projects onto a box
        return {"prox": inner_iterations}
    if name == "bundle":  # each inner step takes the prox of a term that is not part of the problem
        return {"prox": -inner_iterations}
    if name == "dual_cd":  # it rescales the entries of A
        return {"product": 1}
    return {}


def partly_observed(name, problem_name):
    """Return the counts to which a solver adds work that no counter sees. Those must be at least what is seen."""
    if name == "auto":
        return COUNTS
    if name == "mirror_descent":  # Bregman projections
        return ("prox",)
    if problem_name == "graphical lasso" and name in ("prox_newton", "sc_newton", "block_newton"):  # matrix kernels
        return ("prox",)
    return ()


class Enough(Exception):
    pass


def run(solver, problem, counters):
    """Run a few iterations. Return their number and the meter, and leave what was seen in the counters."""
    meter, iterates = Meter(), []
    own_problem = counted(problem, meter)

    def receive(iterate, _):
        iterates.append(iterate)
        if len(iterates) == ITERATIONS:
            raise Enough

    counters.seen.clear()
    with meter.activated(), np.errstate(all="ignore"), pytest.raises((Enough, NoProgress)):
        protocol.run(solver, own_problem, receive)
    return len(iterates), meter


@pytest.mark.parametrize("words", [words for words in SOLVERS if words not in OUTSIDE_LIBRARIES])
def test_the_counts_of_a_solver_are_the_work_that_it_does(words, monkeypatch):
    name = words.split()[0]
    accepted = {key: problem for key, problem in problems().items() if not unmet_need(solver_of(words), problem)}
    assert accepted, "add a problem that this solver accepts"
    counters = Counters(monkeypatch)
    for problem_name, problem in accepted.items():
        iterations, meter = run(solver_of(words), problem, counters)
        counters.seen.update(conventions(name, iterations, meter.inner))
        assert meter.grad + meter.prox + meter.product > 0, problem_name
        for count in COUNTS:
            reported, seen = getattr(meter, count), counters.seen[count]
            if count in partly_observed(name, problem_name):
                assert reported >= seen - 1e-9, f"{count} on {problem_name}"
            else:
                assert reported == pytest.approx(seen), f"{count} on {problem_name}"
