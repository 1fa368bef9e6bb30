"""optrun's solvers against the specialist libraries, in turn, in one process, on one thread.

python benchmarks/peers.py [WORD ...]        only the cases that hold one of the words
"""

import multiprocessing
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import yaml
from threadpoolctl import threadpool_limits

import libraries
from libraries import adelie, glmnet, library, prox_tv, pyhuge, quic
from optrun import problems, runner

REPEATS = 5
HOPELESS = 4  # times the best peer so far: a setting that has failed at this cost cannot win


class Case(NamedTuple):
    problem: str
    """Its name and its keys."""
    peers: Callable[[problems.Problem], Iterable[libraries.Family]]
    target: float
    rival: str | None = None
    """The peer that the target is about, if not the fastest. It must come first among the peers."""
    tol: float = 1e-9
    solver: str = "auto"


def lasso(problem):
    return [*library(problem, "celer", "skglm", "sklearn"), *adelie(problem), *glmnet(problem)]


def tall_lasso(problem):
    return [*libraries.sklearn_with_gram(problem), *adelie(problem), *glmnet(problem)]


def logistic(problem):
    return [*library(problem, "liblinear", "skglm"), *adelie(problem), *glmnet(problem)]


def nearly_separable(problem):
    """adelie and glmnet spend minutes on these without getting there."""
    return library(problem, "liblinear", "skglm")


def graphical(problem):
    return [*quic(problem), *pyhuge(problem)]


RIDGE = "linear_model loss=logistic regulariser=squared_l2"
GROUPS = "linear_model regulariser=group_l1"
HUBER = "linear_model loss=huber"
CASES = [
    Case("lasso", lasso, 3, "celer"),
    Case("lasso rho_ratio=0.05", lasso, 1.5),
    Case("lasso correlation=0.9 rho_ratio=0.01", lasso, 1.5),
    Case("lasso n=50000 p=300 correlation=0.9 rho_ratio=0.001", tall_lasso, 1, "sklearn"),
    Case("lasso n=50000 p=300 correlation=0.5 s=150 rho_ratio=0.01", tall_lasso, 1, "sklearn"),
    Case("lasso data=a9a rho_ratio=0.001", lasso, 1),
    Case("lasso data=leukemia target=0 rho_ratio=0.01", lasso, 3, "celer"),
    Case("lasso data=lymph arrays=[data] target=0 rho_ratio=0.01", lasso, 3, "celer"),
    Case("logistic data=w2a rho=0.001", logistic, 1.5),
    Case("logistic data=w2a rho=0.0001", nearly_separable, 2, "liblinear"),
    Case("logistic data=w8a rho=0.0001", nearly_separable, 1.5),
    Case("logistic n=2000 p=1000 correlation=0.9 rho_ratio=0.02", logistic, 1.5),
    Case(f"{RIDGE} data=a9a rho=0.0001", libraries.ridge_logistic, 1.5),
    Case(f"{RIDGE} data=mushrooms rho=0.0001", libraries.ridge_logistic, 1.5),
    Case(f"{RIDGE} n=5000 p=500 correlation=0.9 rho=0.001", libraries.ridge_logistic, 1.5),
    Case(f"{RIDGE} n=2000 p=1000 rho=0.01", libraries.ridge_logistic, 1.5),
    Case(f"{GROUPS} group_size=5 data=leukemia target=0 drop=[1,2,3,4] rho_ratio=0.05", libraries.group_lasso, 1.5),
    Case(f"{GROUPS} group_size=5 n=500 p=2000 correlation=0.9 rho_ratio=0.05", libraries.group_lasso, 1.5),
    Case(f"{GROUPS} group_size=5 n=5000 p=500 correlation=0.5 rho_ratio=0.01", libraries.group_lasso, 1.5),
    Case(f"{GROUPS} group_size=20 n=300 p=3000 correlation=0.7 rho_ratio=0.02", libraries.group_lasso, 1.5),
    Case(f"{HUBER} data=leukemia target=0 loss_width=0.1 rho_ratio=0.05", libraries.huber_lasso, 1.5),
    Case(f"{HUBER} n=500 p=2000 correlation=0.9 rho_ratio=0.05", libraries.huber_lasso, 1.5),
    Case(f"{HUBER} n=5000 p=500 correlation=0.5 noise=1 rho_ratio=0.01", libraries.huber_lasso, 1.5),
    Case("graphical_lasso data=lymph", lambda each: [*graphical(each), *libraries.sklearn_graphical(each)], 5),
    Case("graphical_lasso data=lymph rho=0.15", graphical, 10, "QUIC"),
    Case("graphical_lasso data=leukemia", graphical, 10, "QUIC"),
    Case("graphical_lasso n=500 p=1000", graphical, 5),
    Case("graphical_lasso data=lymph", quic, 1, solver="prox_newton"),
    Case("graphical_lasso data=leukemia", quic, 1, solver="prox_newton"),
    Case("graphical_lasso n=500 p=1000", quic, 1, solver="prox_newton"),
    Case("tv_denoise data=photograph size=256", prox_tv, 1.5, tol=1e-6),
    Case("tv_denoise size=256 rho=0.3", prox_tv, 2, tol=1e-6),
    Case("tv_denoise size=512 rho=0.3", prox_tv, 2, tol=1e-6),
    Case("poisson_deblur size=256", libraries.numpy_pdhg, 4, tol=1e-6),
]


def solve(problem, tol, *overrides):
    """The run.json of a run that has converged."""
    name, *keys = problem.split()
    overrides = [f"problem={name}", *(f"problem.{key}" for key in keys), f"stop.tol={tol}", *overrides]
    with tempfile.TemporaryDirectory() as folder:
        run = runner.run(*overrides, "plot.enabled=false", f"hydra.run.dir={folder}")
    if run.status != "converged":
        raise RuntimeError(f"{problem}: {run.info['message']}")
    return run.info


def build(problem):
    name, *keys = problem.split()
    return getattr(problems, name)(**{key: yaml.safe_load(value) for key, value in (each.split("=") for each in keys)})


def attempt(family, value, is_accurate, limit):
    """The seconds, and whether that was accurate enough. It runs in a fork, as a peer may go on for minutes."""

    def outcome():
        seconds, x = family.timed(value)
        return seconds, is_accurate(x)

    if isinstance(family, libraries.SelfTimedFamily):
        return outcome()
    receiver, sender = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=lambda: sender.send(outcome()))
    process.start()
    result = receiver.recv() if receiver.poll(2 * limit + 0.5) else (np.inf, False)
    process.kill()
    return result


def loosest_setting(family, is_accurate, limit):
    """The first value that is accurate enough, and its time: by doubling steps, then by bisection."""
    failing, position, stride, found = -1, 0, 1, None
    while found is None or found[0] - failing > 1:
        seconds, is_enough = attempt(family, family.values[position], is_accurate, limit)
        if is_enough:
            found = position, seconds
        elif found is None and (seconds > limit or position == len(family.values) - 1):
            return None
        else:
            failing = position
        stride = min(2 * stride, 4)
        position = (failing + found[0]) // 2 if found else min(position + stride, len(family.values) - 1)
    return family.values[found[0]], family.timed(family.values[found[0]])[0]


def best_settings(families, is_accurate):
    """For each peer that gets there, its fastest family, the value and the time."""
    best = {}
    for family in families:
        found = loosest_setting(family, is_accurate, HOPELESS * min((each[-1] for each in best.values()), default=5))
        if found and found[1] < best.get(family.peer, [np.inf])[-1]:
            best[family.peer] = family, *found
    return best


def measure(case):
    def ours():
        return solve(case.problem, case.tol, f"solver={case.solver}")

    reference, problem = ours()["reference"], build(case.problem)

    def is_accurate(x):
        return problem.objective(np.ascontiguousarray(x)) - reference["value"] <= case.tol * reference["scale"]

    families = list(case.peers(problem))
    with threadpool_limits(1):
        best = best_settings(families, is_accurate)
        rounds = [
            [ours()["final"]["time"], *(family.timed(value)[0] for family, value, _ in best.values())]
            for _ in range(REPEATS)
        ]
    own, *others = map(statistics.median, zip(*rounds, strict=True))
    times = dict(sorted(zip(best, others, strict=True), key=lambda each: each[1]))
    cells = [f"{peer} {times[peer]:.3g} ({best[peer][0].knob}={best[peer][1]:.2g})" for peer in times]
    if hopeless := [peer for peer in dict.fromkeys(each.peer for each in families) if peer not in best]:
        cells.append(f"too slow or too coarse: {', '.join(hopeless)}")
    ratio = f"{min(times.values()) / own:.1f}×" if times else "no peer"
    if case.rival in list(times)[1:]:
        ratio += f" ({times[case.rival] / own:.1f}× {case.rival})"
    target = f"{case.target}× {case.rival or ''}".strip()
    return f"| `{case.problem}` | `{case.solver}` {own:.3g} | {'; '.join(cells)} | {ratio} | {target} |"


def main():
    print("| problem | optrun (s) | peers (s), each at its best setting | ratio | target |\n|---|---|---|---|---|")
    for case in CASES:
        if not sys.argv[1:] or any(word in f"{case.solver} {case.problem}" for word in sys.argv[1:]):
            try:
                print(measure(case), flush=True)
            except runner.InputError as error:
                print(f"| `{case.problem}` | skipped: {str(error).splitlines()[0]} | | | |")


if __name__ == "__main__":
    main()
