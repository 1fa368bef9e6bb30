"""The other libraries, each as families of runs from loose to tight. One that is absent is skipped by name."""

import ctypes
import functools
import importlib
import importlib.util
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

import numpy as np
import scipy.fft
import scipy.sparse

from optrun.problems.losses.classification import Logistic
from optrun.solvers import Peer
from optrun.solvers.splitting.scales import natural_step
from optrun.solvers.structures import group_norm_of

TOLERANCES = [10 ** (-k / 2) for k in range(2, 44)]
BUDGETS = sorted({round(1.12**k) for k in range(90)})
PATH_LENGTHS = (10, 1)  # glmnet and adelie are made for paths, and may be faster along one than straight at ρ


@dataclass
class Family:
    """One way to run a peer, with one setting that goes from loose to tight."""

    peer: str
    knob: str
    values: Sequence[float]
    run: Callable[[float], np.ndarray]
    with_callback: Callable[..., object] | None = None
    """The same method, taking `niter` and a `callback` of x."""

    def timed(self, value):
        with warnings.catch_warnings(action="ignore"):
            started = perf_counter()
            x = self.run(value)
            return perf_counter() - started, x


@dataclass
class SelfTimedFamily(Family):
    runs_here: bool = False
    """False where it talks to another process, and so cannot be forked."""

    def timed(self, value):
        return self.run(value)


@functools.cache
def skip(name):
    print(f"  {name} is not installed: skipped", file=sys.stderr)


def installed(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        return skip(name)


def by_tol_and_budget(peer, fit, setting=""):
    """`fit` takes the library's max_iter and tol."""
    Family(peer, "", [], lambda budget: fit(budget, 1e-3)).timed(2)  # compiles
    yield Family(peer, f"{setting}tol", TOLERANCES, lambda tol: fit(20_000, tol))
    yield Family(peer, f"{setting}max_iter", BUDGETS, lambda budget: fit(budget, 1e-14))


def library(problem, *names):
    for name in names:
        if all(need.holds(problem) for need in Peer(name).needs()):
            yield from by_tol_and_budget(name, Peer(name).prepared(problem))
        else:
            skip(name)


def data_of(problem, *, by_rows=False):
    """A without the intercept's column, and b, as copies in the layout that the library likes."""
    A = problem.loss.A[:, :-1] if problem.has_intercept else problem.loss.A
    if scipy.sparse.issparse(A):
        A = (scipy.sparse.csr_matrix if by_rows else scipy.sparse.csc_matrix)(A, copy=True)
    else:
        A = np.array(A, order="C" if by_rows else "F")
    return A, problem.loss.b.copy()


def mean_weight(problem):
    """ρ beside a loss that is a mean."""
    return problem.facts["rho"] * problem.loss.divisor / len(problem.loss.b)


def estimator(problem, peer, make, setting="", *, by_rows=False, data=None):
    """A library with scikit-learn's interface. `make` takes max_iter, tol and fit_intercept."""
    A, b = data or data_of(problem, by_rows=by_rows)

    def fit(budget, tol):
        fitted = make(max_iter=budget, tol=tol, fit_intercept=problem.has_intercept).fit(A, b)
        return np.append(fitted.coef_.T, fitted.intercept_ if problem.has_intercept else [])

    return by_tol_and_budget(peer, fit, setting and f"{setting}, ")


def with_gram(problem):
    """For a tall lasso. Forming the Gram matrix is timed, and it is dense even if A is sparse."""
    (A, b), weight = data_of(problem), mean_weight(problem)
    if A.shape[0] < A.shape[1] or not Peer("sklearn").needs()[0].holds(problem):
        return
    make = functools.partial(installed("sklearn.linear_model").Lasso, weight, precompute=True, copy_X=False)
    if not scipy.sparse.issparse(A):
        yield from estimator(problem, "sklearn", make, "precompute")
    elif not problem.has_intercept:
        whole, path = A.toarray(order="F"), installed("sklearn.linear_model").lasso_path

        def fit(budget, tol):
            given = {"precompute": (A.T @ A).toarray(order="C"), "Xy": A.T @ b, "check_input": False, "copy_X": False}
            return path(whole, b, alphas=[weight], max_iter=budget, tol=tol, **given)[1].ravel()

        yield from by_tol_and_budget("sklearn", fit, "dense Gram, ")
    if not problem.has_intercept and (skglm := installed("skglm")):

        def by_gram_cd(budget, tol, greedy):
            solver = skglm.solvers.GramCD(budget, use_acc=not greedy, greedy_cd=greedy, tol=tol, fit_intercept=False)
            return solver.solve(A, b, None, skglm.penalties.L1(weight))[0]

        for greedy in (False, True):
            yield from by_tol_and_budget("skglm", functools.partial(by_gram_cd, greedy=greedy), "GramCD, ")


def ridge_logistic(problem):
    C = 1 / (len(problem.loss.b) * problem.facts["rho"])
    for solver in ("newton-cg", "lbfgs", "newton-cholesky", "liblinear"):
        make = installed("sklearn.linear_model").LogisticRegression
        make = functools.partial(make, C=C, solver=solver, intercept_scaling=1e4, random_state=0)
        yield from estimator(problem, "sklearn", make, solver, by_rows=True)
    if skglm := installed("skglm"):
        penalty = skglm.penalties.L1_plus_L2(problem.facts["rho"], 0.0)
        yield from _skglm(problem, skglm.solvers.ProxNewton, skglm.datafits.Logistic(), penalty)


def huber_lasso(problem):
    if skglm := installed("skglm"):
        terms = skglm.datafits.Huber(problem.loss.width), skglm.penalties.L1(problem.facts["rho"])
        yield from _skglm(problem, skglm.solvers.AndersonCD, *terms)


def _skglm(problem, solver, datafit, penalty):
    def make(**options):
        return installed("skglm").GeneralizedLinearEstimator(datafit, penalty, solver(**options))

    return estimator(problem, "skglm", make)


def group_lasso(problem):
    size = int(np.count_nonzero(group_norm_of(problem.regulariser).groups == 0))
    for name in ("celer", "skglm"):
        if module := installed(name):
            yield from estimator(problem, name, functools.partial(module.GroupLasso, size, mean_weight(problem)))
    yield from adelie(problem, size)


def _path(problem, length):
    return np.geomspace(problem.facts["rho_max"] / problem.facts["rho"], 1, length + 1)[1:] * mean_weight(problem)


def adelie(problem, group_size=1):
    if not (module := installed("adelie")):
        return
    A, b = data_of(problem)
    A = module.matrix.sparse(A) if scipy.sparse.issparse(A) else A
    loss = module.glm.binomial((b + 1) / 2) if isinstance(problem.loss, Logistic) else module.glm.gaussian(b)
    groups = np.arange(0, A.shape[1], group_size)
    options = {"groups": groups, "penalty": np.ones(len(groups)), "intercept": problem.has_intercept}
    options |= {"early_exit": False, "progress_bar": False, "max_iters": 20_000, "irls_max_iters": 40}
    module.logger.logger.disabled = True  # that it did not converge shows in F

    def fit(path, tol):
        state = module.grpnet(A, loss, lmda_path=path, tol=tol, irls_tol=tol, **options)
        if not len(state.intercepts):
            return problem.x0
        return np.append(state.betas[-1].toarray(), state.intercepts[-1:] if problem.has_intercept else [])

    for length in PATH_LENGTHS:
        yield Family("adelie", f"path of {length}, tol", TOLERANCES, functools.partial(fit, _path(problem, length)))


def glmnet(problem):
    """R reads the data once, and times each fit itself."""
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(glmnet)"], capture_output=True).returncode
    ):
        skip("glmnet (R)")
        return
    (A, b), family = data_of(problem), "binomial" if isinstance(problem.loss, Logistic) else "gaussian"
    with tempfile.TemporaryDirectory() as folder:
        parts = {"rows": A.indices, "starts": A.indptr, "A": A.data} if scipy.sparse.issparse(A) else {"A": A.T}
        for name, part in {**parts, "b": b}.items():
            part.astype(float).tofile(Path(folder) / name)
        script = Path(__file__).with_name("glmnet.R")
        command = ["Rscript", script, folder, *map(str, (*A.shape, family, problem.has_intercept))]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        process.stdout.readline()

    def fit(path, thresh):
        print(thresh, *path, file=process.stdin, flush=True)
        seconds, intercept, *x = map(float, process.stdout.readline().split())
        return seconds, np.append(x, [intercept] * problem.has_intercept)

    for length in PATH_LENGTHS:
        run = functools.partial(fit, _path(problem, length))
        yield SelfTimedFamily("glmnet", f"path of {length}, thresh", TOLERANCES, run)


def pyhuge(problem):
    """It has no tolerance to set, so it counts only where its own is fine enough."""
    if module := installed("pyhuge"):
        S, options = problem.loss.S.copy(), {"verbose": False, "input_type": "covariance"}
        yield Family(
            "pyhuge",
            "scr",
            [1, 0],
            lambda scr: module.huge_glasso(S, [problem.facts["rho"]], scr=bool(scr), **options).icov[0],
        )


def sklearn_graphical(problem):
    for inner_tol in (1e-6, 1e-8):
        fit = Peer("sklearn", inner_tol=inner_tol).prepared(problem)
        yield Family(
            "sklearn", f"enet_tol={inner_tol:g}, max_iter", range(2, 60), lambda budget, fit=fit: fit(budget, 1e-14)
        )


def quic(problem):
    """skggm's Python wrapper no longer imports, so its compiled module is loaded by itself."""
    package = importlib.util.find_spec("inverse_covariance")
    files = list(Path(package.origin).parent.glob("pyquic/pyquic.*.so")) if package else []
    if not files:
        skip("QUIC (skggm)")
        return
    spec = importlib.util.spec_from_file_location("pyquic", files[0])
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    S, rho = problem.loss.S, problem.regulariser.weights

    def run(budget):
        ctypes.CDLL(None).srand(1)  # it shuffles its coordinates with rand()
        theta, W = problem.x0.copy(), np.diag(1 / problem.x0.diagonal())
        results = np.zeros(1), np.zeros(1), np.zeros(1, dtype=np.uint32), np.zeros(1)
        module.quic(b"default", len(S), S, rho, 1, np.empty(1), 1e-16, 0, budget, theta, W, *results)
        return theta

    yield Family("QUIC", "max_iter", range(4, 200), run)


def prox_tv(problem):
    if not (module := installed("prox_tv")):
        return
    Y, rho, tv1_2d = problem.loss.Y.copy(), problem.facts["rho"], module.tv1_2d
    for method in ("kolmogorov", "dr", "yang", "chambolle-pock-acc"):
        yield Family(
            "prox_tv", f"{method}, max_iters", BUDGETS, lambda n, m=method: tv1_2d(Y, rho, max_iters=n, method=m)
        )


def numpy_pdhg(problem):
    """The iteration of solver=pdhg, with its steps, in plain NumPy with FFTs."""
    f, D, rho = problem.loss, problem.regulariser.differences, problem.facts["rho"]
    y, tau = f.counts, natural_step(problem, problem.form())
    impulse = np.zeros(y.shape)
    impulse[0, 0] = 1
    spectrum = scipy.fft.rfft2(f.blur @ impulse)
    mirrored = spectrum.conj()

    def run(iterations):
        x, v, q = problem.x0, np.sign(y), np.zeros((2, *y.shape))
        for _ in range(iterations):
            back = scipy.fft.irfft2(scipy.fft.rfft2(v) * mirrored, y.shape)
            x, previous = np.maximum(x - tau * (1 - back + D.adjoint(q)), 0), x
            ahead = 2 * x - previous
            b = v - (scipy.fft.irfft2(scipy.fft.rfft2(ahead) * spectrum, y.shape) + f.background) / (2 * tau)
            v = np.sign(y) * (b + np.sqrt(b * b + 2 * y / tau)) / 2
            q = np.clip(q + D @ ahead / (16 * tau), -rho, rho)
        return x

    yield Family("NumPy PDHG", "iterations", [budget for budget in BUDGETS if budget > 400], run)
