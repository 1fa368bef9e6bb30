"""solver=auto against the specialist libraries, in turn, in one process, on one thread.

python benchmarks/peers.py [WORD ...]        only the cases whose names hold one of the words
"""

import ctypes
import importlib.util
import statistics
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

import numpy as np
import scipy.fft
from threadpoolctl import threadpool_limits

from optrun import problems, runner
from optrun.solvers import Peer
from optrun.solvers.splitting.primal_dual import natural_primal_step

REPEATS = 5
HOPELESS = 4  # times the best peer so far: a setting that has failed at this cost cannot win
TOLERANCES = [10 ** (-k / 2) for k in range(2, 30)]
BUDGETS = sorted({round(1.12**k) for k in range(90)})


@dataclass
class Family:
    """One way to run a peer, with one setting that goes from loose to tight."""

    peer: str
    knob: str
    values: Sequence[float]
    run: Callable[[float], np.ndarray]


def library(problem, *names):
    for name in names:
        peer = Peer(name)
        if not all(need.holds(problem) for need in peer.needs()):
            print(f"  {name} is not installed: skipped", file=sys.stderr)
            continue
        fit = peer.prepared(problem)
        fit(1, 1.0)
        yield Family(name, "tol", TOLERANCES, lambda tol, fit=fit: fit(20_000, tol))
        yield Family(name, "max_iter", BUDGETS, lambda budget, fit=fit: fit(budget, 1e-14))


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
        print("  QUIC (skggm) is not installed: skipped", file=sys.stderr)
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
    if not importlib.util.find_spec("prox_tv"):
        print("  prox_tv is not installed: skipped", file=sys.stderr)
        return
    from prox_tv import tv1_2d

    Y, rho = problem.loss.Y, problem.facts["rho"]
    for method in ("kolmogorov", "dr", "yang", "chambolle-pock-acc"):
        yield Family(
            "prox_tv", f"{method}, max_iters", BUDGETS, lambda n, m=method: tv1_2d(Y, rho, max_iters=n, method=m)
        )


def numpy_pdhg(problem):
    """The iteration of solver=pdhg, with its steps, in plain NumPy with FFTs."""
    f, D, rho = problem.loss, problem.regulariser.differences, problem.facts["rho"]
    y, tau = f.counts, natural_primal_step(problem)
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


def lasso_peers(problem):
    return library(problem, "celer", "skglm", "sklearn")


def logistic_peers(problem):
    return library(problem, "liblinear", "skglm")


# name, problem, its keys, the accuracy, the peers, the target ratio
CASES = [
    ("lasso, default", "lasso", {}, 1e-9, lasso_peers, 3),
    ("lasso, rho_ratio=0.05", "lasso", {"rho_ratio": 0.05}, 1e-9, lasso_peers, 1.5),
    ("w2a, ρ=1e-3", "logistic", {"data": "w2a", "rho": 1e-3}, 1e-9, logistic_peers, 1.5),
    ("w2a, ρ=1e-4", "logistic", {"data": "w2a", "rho": 1e-4}, 1e-9, logistic_peers, 1.5),
    ("w8a, ρ=1e-4", "logistic", {"data": "w8a", "rho": 1e-4}, 1e-9, logistic_peers, 1.5),
    ("lymph, ρ=0.5", "graphical_lasso", {"data": "lymph"}, 1e-9, lambda p: [*quic(p), *sklearn_graphical(p)], 5),
    ("lymph, ρ=0.15", "graphical_lasso", {"data": "lymph", "rho": 0.15}, 1e-9, quic, 10),
    ("leukemia, ρ=0.5", "graphical_lasso", {"data": "leukemia"}, 1e-9, quic, 10),
    ("TV denoising 256², ρ=0.1", "tv_denoise", {"size": 256, "data": "photograph"}, 1e-6, prox_tv, 1.5),
    ("Poisson 256²", "poisson_deblur", {"size": 256}, 1e-6, numpy_pdhg, 4),
]


def timed(run, value):
    started = perf_counter()
    x = run(value)
    return perf_counter() - started, x


def loosest_setting(family, is_accurate, limit):
    """The first value that is accurate enough, and its time: by doubling steps, then by bisection."""
    failing, position, stride, found = -1, 0, 1, None
    while found is None or found[0] - failing > 1:
        seconds, x = timed(family.run, family.values[position])
        if is_accurate(x):
            found = position, seconds
        elif found is None and (seconds > limit or position == len(family.values) - 1):
            return None
        else:
            failing = position
        stride = min(2 * stride, 4)
        position = (failing + found[0]) // 2 if found else min(position + stride, len(family.values) - 1)
    return family.values[found[0]], found[1]


def measure(name, kind, keys, tol, peers, target):
    overrides = [f"problem={kind}", *(f"problem.{key}={value}" for key, value in keys.items()), f"stop.tol={tol}"]

    def auto():
        with tempfile.TemporaryDirectory() as folder:
            run = runner.run("solver=auto", *overrides, "plot.enabled=false", f"hydra.run.dir={folder}")
        if run.status != "converged":
            raise RuntimeError(f"auto on {name}: {run.info['message']}")
        return run.info

    reference, problem = auto()["reference"], getattr(problems, kind)(**keys)

    def is_accurate(x):
        return problem.objective(np.ascontiguousarray(x)) - reference["value"] <= tol * reference["scale"]

    families, best = list(peers(problem)), {}
    with threadpool_limits(1):
        for family in families:
            limit = HOPELESS * min((seconds for *_, seconds in best.values()), default=30)
            if (found := loosest_setting(family, is_accurate, limit)) and found[1] < best.get(family.peer, [np.inf])[
                -1
            ]:
                best[family.peer] = family, *found
        times = {peer: [] for peer in ("auto", *best)}
        for _ in range(REPEATS):
            times["auto"].append(auto()["final"]["time"])
            for peer, (family, value, _) in best.items():
                times[peer].append(timed(family.run, value)[0])
    medians = {peer: statistics.median(seconds) for peer, seconds in times.items()}
    ours, ranked = medians.pop("auto"), sorted(medians, key=medians.get)
    cells = [f"{peer} {medians[peer]:.3g} ({best[peer][0].knob}={best[peer][1]:.4g})" for peer in ranked]
    cells += [
        f"{peer} over {HOPELESS}× that" for peer in dict.fromkeys(each.peer for each in families) if peer not in best
    ]
    ratio = f"{medians[ranked[0]] / ours:.1f}×" if ranked else "no peer"
    return f"| {name} | {ours:.3g} | {'; '.join(cells)} | {ratio} | {target}× |"


def main():
    print("| work | `auto` (s) | peers (s), each at its best setting | ratio | target |\n|---|---|---|---|---|")
    for case in CASES:
        if not sys.argv[1:] or any(word in case[0] for word in sys.argv[1:]):
            try:
                print(measure(*case), flush=True)
            except runner.InputError as error:
                print(f"| {case[0]} | skipped: {str(error).splitlines()[0]} | | | |")


if __name__ == "__main__":
    main()
