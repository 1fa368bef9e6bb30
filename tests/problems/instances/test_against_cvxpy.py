"""Each problem is written out again here from its formula, and solved by an interior-point method."""

from typing import get_args

import cvxpy as cp
import numpy as np
import pytest
import scipy.ndimage

import exact
from audit import modelling
from catalogue import PROBLEMS, instance_of, job_of
from optrun import problems
from optrun.problems.instances.linear import LossName
from optrun.problems.instances.penalties import RegulariserName
from optrun.problems.linalg import dense
from optrun.runner.checks.findings import check_problem
from optrun.runner.config.schema import ReferenceBudget
from support import reference_of

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def minimum(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    try:
        return problem.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return problem.solve(solver=cp.SCS, eps=1e-10)


def total_variation(x, kind):
    down, right = cp.diff(x, axis=0), cp.diff(x, axis=1)
    if kind == "anisotropic":
        return cp.sum(cp.abs(down)) + cp.sum(cp.abs(right))
    pairs = cp.vstack([cp.vec(down[:, :-1], order="C"), cp.vec(right[:-1], order="C")])
    return cp.sum(cp.norm(pairs, axis=0)) + cp.norm1(down[:, -1]) + cp.norm1(right[-1])


def penalty(x, keys, rho):
    name = keys.get("regulariser") or {"lasso": "l1", "ridge": "squared_l2", "simplex": "simplex"}[keys["name"]]
    box, jumps = [x >= -0.2, x <= 0.2], cp.norm1(cp.diff(x))
    if name == "nuclear_ball":
        return 0, [cp.normNuc(cp.reshape(x, (3, 3), order="C")) <= 1]
    if name.startswith("nuclear"):
        M = cp.Variable((3, 3), PSD=name == "nuclear_psd")
        return rho * cp.normNuc(M), [x == cp.vec(M, order="C")]
    steps = -np.diff(np.linspace(1.5, 0.5, x.size), append=0)
    g, constraints = {
        "none": (0, []),
        "l1": (cp.norm1(x), []),
        "weighted_l1": (np.linspace(0.5, 1.5, x.size) @ cp.abs(x), []),
        "squared_l2": (cp.sum_squares(x) / 2, []),
        "elastic_net": (cp.norm1(x) / 2 + cp.sum_squares(x) / 4, []),
        "group_l1": (sum(cp.norm(x[j : j + 2]) for j in range(0, x.size, 2)), []),
        "sorted_l1": (sum(step * cp.sum_largest(cp.abs(x), k + 1) for k, step in enumerate(steps)), []),
        "sparse_group_l1": ((cp.norm1(x) + sum(cp.norm(x[j : j + 2]) for j in range(0, x.size, 2))) / 2, []),
        "fused_l1": ((cp.norm1(x) + jumps) / 2, []),
        "power": (cp.sum(cp.abs(x) ** 1.5), []),
        "huber": (cp.sum(cp.huber(x, 0.1)) / 0.2, []),
        "box": (0, box),
        "nonnegative": (0, [x >= 0]),
        "simplex": (0, [x >= 0, cp.sum(x) == 1]),
        "l1_ball": (0, [cp.norm1(x) <= keys.get("radius", 1)]),
        "l2_ball": (0, [cp.norm(x) <= keys.get("radius", 1)]),
        "tv": (jumps, []),
        "tv_box": (jumps, box),
        "tv_nonnegative": (jumps, [x >= 0]),
    }[name]
    return rho * g, constraints


LOSSES = {
    "least_squares": lambda z, b: (z - b) ** 2 / 2,
    "l1": lambda z, b: cp.abs(z - b),
    "huber": lambda z, b: cp.huber(z - b, 1) / 2,
    "quantile": lambda z, b: cp.maximum(0.3 * (b - z), -0.7 * (b - z)),
    "logistic": lambda z, b: cp.logistic(cp.multiply(-b, z)),
    "hinge": lambda z, b: cp.pos(1 - cp.multiply(b, z)),
    "squared_hinge": lambda z, b: cp.pos(1 - cp.multiply(b, z)) ** 2,
    "poisson": lambda z, b: cp.exp(z) - cp.multiply(b, z),
    "poisson_linear": lambda z, b: z - cp.multiply(b, cp.log(z)),
    "kl": cp.kl_div,
    "square_root": lambda z, b: np.sqrt(len(b)) * cp.norm(z - b),
}


def from_its_terms(problem, keys):
    """For the problems that the audit's model has written out already."""
    return float(exact.objective(problem, modelling.minimiser(problem)).upper())


def linear_model(problem, keys):
    if keys.get("loss") == "multinomial":
        return from_its_terms(problem, keys)
    A, b = dense(problem.loss.A)[:, : -1 if keys["intercept"] else None], problem.loss.b
    x, c = cp.Variable(A.shape[1]), cp.Variable() if keys["intercept"] else 0
    loss = cp.sum(LOSSES[keys.get("loss", "least_squares")](A @ x + c, b))
    g, constraints = penalty(x, keys, problem.facts.get("rho", 0))
    if keys.get("loss") == "poisson_linear":
        constraints = [*constraints, x >= 0, *([c >= 0] if keys["intercept"] and not b.all() else [])]
    if keys.get("loss") == "kl":
        constraints = [*constraints, x >= 0]
    return minimum(loss / (len(b) if keys["name"] == "linear_model" else 1) + g, constraints)


def logistic(problem, keys):
    A, b = dense(problem.loss.A)[:, : -1 if keys["intercept"] else None], problem.loss.b
    x, c = cp.Variable(A.shape[1]), cp.Variable() if keys["intercept"] else 0
    return minimum(cp.mean(cp.logistic(cp.multiply(-b, A @ x + c))) + problem.facts["rho"] * cp.norm1(x))


def graphical_lasso(problem, keys):
    S = problem.loss.S
    theta, penalised = cp.Variable(S.shape, PSD=True), 1 - np.eye(len(S)) * (not keys["penalize_diagonal"])
    return minimum(
        cp.trace(S @ theta) - cp.log_det(theta) + keys["rho"] * cp.sum(cp.abs(cp.multiply(penalised, theta)))
    )


def poisson_deblur(problem, keys):
    y, psf = problem.loss.counts, problem.loss.blur.psf
    K = np.array([scipy.ndimage.convolve(unit.reshape(y.shape), psf, mode="wrap").ravel() for unit in np.eye(y.size)]).T
    x, seen = cp.Variable(y.shape, nonneg=True), y.ravel() > 0
    z = K @ cp.vec(x, order="C") + keys["background"]
    return minimum(cp.sum(z) - y.ravel()[seen] @ cp.log(z[seen]) + keys["rho"] * total_variation(x, keys["tv"]))


def tv_denoise(problem, keys):
    x = cp.Variable(problem.x0.shape)
    objective = cp.sum_squares(x - problem.loss.Y) / 2 + keys["rho"] * total_variation(x, keys["tv"])
    return minimum(objective, [x >= 0, x <= 1] if keys["box"] else [])


def matrix_completion(problem, keys):
    M = cp.Variable(problem.x0.shape, PSD=keys["psd"])
    loss = cp.sum_squares(cp.multiply(problem.loss.mask, M - problem.loss.Y)) / 2
    if keys["radius"]:
        return minimum(loss, [cp.normNuc(M) <= keys["radius"]])
    return minimum(loss + keys["rho"] * cp.normNuc(M))


def in_the_plane(problem, keys):
    x = cp.Variable(2)
    if keys["name"] == "quadratic_2d":
        assert problem.objective(np.array([2.0, 3.0])) == pytest.approx(4 + 6 + 36)
        return minimum(cp.quad_form(x, np.array([[1, 0.5], [0.5, 4]])), [x >= keys["lower"]] if keys["lower"] else [])
    if keys["name"] == "log_cosh_2d":
        assert problem.objective(np.array([0.3, -2.0])) == pytest.approx(
            2 * np.log(np.cosh([0.3, -1.85])).sum() + np.log(16)
        )
        return np.log(16)
    return minimum(6 * x[0] ** 2 + x[1] ** 2 + 5 * cp.logistic(-x[0] - x[1]))


def analytic_centre(problem, keys):
    return minimum(-cp.sum(cp.log(problem.loss.b - problem.loss.A @ cp.Variable(keys["p"]))))


def worst_function(problem, keys):
    x = cp.Variable(2 * keys["steps"] + 1)
    return minimum((x[0] ** 2 + cp.sum_squares(cp.diff(x)) + x[-1] ** 2) / 8 - x[0] / 4 + 1 / 8)


def quadratic_program(problem, keys):
    x = cp.Variable(keys["n"])
    constraints = [cp.abs(x) <= 1]
    if keys["m"] > 0:
        rows = problem.regulariser.terms[1]
        is_equation = np.isfinite(rows.h.lower)
        constraints += [rows.L @ x <= rows.h.upper, rows.L[is_equation] @ x >= rows.h.lower[is_equation]]
    return minimum(cp.quad_form(x, problem.loss.P.toarray()) / 2 + problem.loss.q @ x, constraints)


FORMULAS = {
    "quadratic_program": quadratic_program,
    "analytic_centre": analytic_centre,
    "worst_function": worst_function,
    **dict.fromkeys(
        ("restoration", "trend_filter", "basis_pursuit", "log_sum_exp", "portfolio", "d_optimal"), from_its_terms
    ),
    **dict.fromkeys(("lasso", "ridge", "least_squares", "simplex", "linear_model"), linear_model),
    **dict.fromkeys(("logistic", "w2a"), logistic),
    **dict.fromkeys(("quadratic_2d", "logistic_2d", "log_cosh_2d"), in_the_plane),
    **{formula.__name__: formula for formula in (graphical_lasso, poisson_deblur, tv_denoise, matrix_completion)},
}
WIDE = [
    f"least_squares n=6 p=9 s=4 rho=2 regulariser={name}" for name in ("nonnegative", "box", "tv", "tv_nonnegative")
]


@pytest.mark.parametrize("words", [words for words in PROBLEMS if not words.startswith(("nmf", "equations"))] + WIDE)
@pytest.mark.mostly_slow
def test_the_reference_is_certified_and_agrees(words):
    (problem, reference), job = instance_of(words), job_of("problem", words)
    keys = job.config["problem"]
    assert reference.certified and reference.width <= max(1e-10, job.settings.reference.tol)
    assert reference.value == pytest.approx(FORMULAS[keys["name"]](problem, keys), rel=3e-7, abs=1e-7)


@pytest.mark.parametrize("words", PROBLEMS + WIDE)
@pytest.mark.mostly_slow
def test_gradients_hessians_proxes_constants_and_bounds_pass_their_checks(words):
    findings = check_problem(instance_of(words)[0], 0, ReferenceBudget(1e-8))
    assert not [finding for finding in findings if finding.verdict == "FAILED"]
    assert sum(finding.verdict == "ok" for finding in findings) >= (2 if "nmf" in words else 3)


@pytest.mark.parametrize("regulariser", get_args(RegulariserName))
@pytest.mark.parametrize("loss", get_args(LossName))
@pytest.mark.mostly_slow
def test_every_loss_with_every_regulariser_agrees_and_its_bound_holds_exactly(loss, regulariser):
    number = len(loss) + len(regulariser)
    keys = {"loss": loss, "regulariser": regulariser, "intercept": number % 3 > 0}
    data = {"seed": number, "n": 80, "p": 9, "s": 4, "density": 0.7 if number % 2 else 1.0, "noise": 1, "quantile": 0.3}
    if loss in ("poisson_linear", "kl") and regulariser.startswith(("nuclear", "fused")):
        with pytest.raises(problems.InputError, match="with that constraint is not known"):
            problems.linear_model(**keys, **data)
        return
    if loss == "multinomial" and regulariser.startswith(("tv", "fused", "nuclear_psd")):
        with pytest.raises(problems.InputError, match="needs a single target"):
            problems.linear_model(**keys, **data)
        return
    problem = problems.linear_model(rho=0.03, **keys, **data)
    reference = reference_of(problem)
    assert reference.certified and reference.width <= (1e-10 if problem.loss.smooth else 1e-8)
    assert reference.value == pytest.approx(linear_model(problem, keys | {"name": "linear_model"}), rel=1e-6, abs=1e-7)
    exact.assert_bounds_hold(problem, reference, np.random.default_rng(number))


def test_denoising_on_a_weighted_graph():
    rng = np.random.default_rng(0)
    Y, edges, weights = rng.random(15), rng.integers(15, size=(30, 2)), rng.random(30)
    np.savez("graph.npz", Y=Y, edges=edges, weights=weights)
    x = cp.Variable(15)
    theirs = minimum(cp.sum_squares(x - Y) / 2 + 0.1 * weights @ cp.abs(x[edges[:, 0]] - x[edges[:, 1]]))
    reference = reference_of(problems.tv_denoise(data="graph.npz"), 1e-9)
    assert reference.width <= 1e-9 and reference.value == pytest.approx(theirs, rel=1e-7)
