"""solver=auto on problems drawn at random, against every named solver and every peer that fits.

python benchmarks/draws.py SEED [--count 60] [--cap 4] [--no-peers]
"""

import argparse
import math
import statistics
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse
import specialists
import timing
from threadpoolctl import threadpool_limits

import libraries
from optrun import conf, problems
from optrun.problems.linalg import dense
from optrun.solvers import Peer
from optrun.solvers.core import unmet_need

LOSSES = {
    "least_squares": 4, "logistic": 3, "huber": 1, "squared_hinge": 1, "poisson": 1, "poisson_linear": 1,
    "multinomial": 1, "hinge": 2, "quantile": 1,
}  # fmt: skip
REGULARISERS = {
    "l1": 4, "squared_l2": 3, "elastic_net": 1, "group_l1": 2, "sparse_group_l1": 1, "sorted_l1": 1, "tv": 1,
    "fused_l1": 1, "nuclear": 1, "box": 1, "nonnegative": 1, "simplex": 1, "l1_ball": 1, "l2_ball": 1, "power": 1,
}  # fmt: skip
"""With how often each is drawn."""
CLASSES, GROUP_SIZE, DENSITY = 4, 5, 0.03
CERTIFIED = 0.1  # of the tolerance: the width that a certificate must have
LONGEST = 20  # seconds, for auto and for the reference
ROUNDS = 3


class Draw(NamedTuple):
    problem: problems.Problem
    loss: str
    regulariser: str
    description: str

    @property
    def tol(self):
        return 1e-6 if self.loss in ("hinge", "quantile") else 1e-9


def draw(seed, number):
    """Pairs that optrun refuses, such as those with no minimiser, are drawn again."""
    rng = np.random.default_rng([seed, number])
    while True:
        loss, regulariser = (_weighted(rng, options) for options in (LOSSES, REGULARISERS))
        A, words = _matrix(rng)
        A = abs(A) if loss == "poisson_linear" else A
        keys = {"data": (A, _targets(rng, A, loss)), "loss": loss, "intercept": bool(rng.integers(2))}
        ratio = 10 ** rng.uniform(-2.5, -0.7)
        try:
            problem = problems.linear_model(**keys, **_penalty(keys, regulariser, ratio))
        except problems.InputError:
            continue
        words += ", intercept" * keys["intercept"] + f", ρ/ρ_max={ratio:.2g}"
        return Draw(problem, loss, regulariser, words)


def _weighted(rng, options):
    weights = np.array(list(options.values()))
    return str(rng.choice(list(options), p=weights / weights.sum()))


def _matrix(rng):
    is_sparse = rng.random() < 0.25
    entries = 10 ** rng.uniform(4.5, 6) * (10 if is_sparse else 1)
    tallness = 10 ** rng.uniform(-1.5, 2)
    n, p = round(math.sqrt(entries * tallness)), 20 * math.ceil(math.sqrt(entries / tallness) / 20)
    A = rng.standard_normal((n, p))
    correlation = rng.choice([0, 0.5, 0.95])
    for j in range(1, p):
        A[:, j] = correlation * A[:, j - 1] + math.sqrt(1 - correlation**2) * A[:, j]
    scaling = rng.choice(["standard", "unscaled", "uncentred"], p=[0.5, 0.25, 0.25])
    A = A * 10 ** rng.uniform(-2, 2, p) if scaling == "unscaled" else A + 2 if scaling == "uncentred" else A
    if is_sparse:  # in runs of columns, so that neighbours stay correlated
        A = scipy.sparse.csc_array(A * np.repeat(rng.random((n, p // GROUP_SIZE)) < DENSITY, GROUP_SIZE, axis=1))
    return A, f"{n} × {p}{' sparse' * is_sparse}, correlation {correlation:g}, {scaling}"


def _targets(rng, A, loss):
    n, p = A.shape
    sizes = np.sqrt((dense(A) ** 2).mean(axis=0))
    x = rng.standard_normal((p, CLASSES)) * (rng.random((p, 1)) < 0.1) / np.where(sizes > 0, sizes, 1)[:, None]
    if loss == "poisson_linear":
        rates = A @ np.abs(x[:, 0])
        return rng.poisson(20 * rates / (rates.mean() or 1)).astype(float)
    scores = A @ x - (A @ x).mean(axis=0)
    scores /= scores.std() or 1
    if loss == "multinomial":
        return np.argmax(2 * scores + rng.gumbel(size=(n, CLASSES)), axis=1)
    if loss == "poisson":
        return rng.poisson(np.exp(scores[:, 0].clip(-4, 4))).astype(float)
    noisy = scores[:, 0] + 0.3 * rng.standard_t(4, n)
    return np.sign(noisy) if loss in ("logistic", "hinge", "squared_hinge") else noisy


def _penalty(keys, regulariser, ratio):
    """ρ is a share of the ρ_max of ℓ₁, and a set grows as that share falls."""
    size = 0.1 / ratio**0.5
    of_sets = {
        "box": {"lower": -size / 10, "upper": size / 10},
        "l1_ball": {"radius": 2 * size},
        "l2_ball": {"radius": size},
        "nonnegative": {},
        "simplex": {},
    }
    if regulariser in of_sets:
        return {"regulariser": regulariser, **of_sets[regulariser]}
    rho = problems.linear_model(**keys, rho_ratio=ratio).facts["rho"]
    groups = {"group_size": GROUP_SIZE} if "group" in regulariser and keys["loss"] != "multinomial" else {}
    return {"regulariser": regulariser, "rho": rho / 10 if regulariser == "squared_l2" else rho, **groups}


def peers_of(drawn):
    problem = drawn.problem
    match drawn.loss, drawn.regulariser:
        case "least_squares", "l1":
            return [*libraries.library(problem, "celer", "skglm", "sklearn"), *libraries.with_gram(problem)]
        case "logistic", "l1":
            return libraries.library(problem, "liblinear", "skglm")
        case "logistic", "squared_l2":
            return libraries.ridge_logistic(problem)
        case "huber", "l1":
            return libraries.huber_lasso(problem)
        case "least_squares", "group_l1":
            return libraries.group_lasso(problem)
        case "least_squares", "nonnegative":
            return specialists.nonnegative(problem)
        case "least_squares", "sorted_l1":
            return specialists.slope(problem)
        case "least_squares", "squared_l2" | "elastic_net":
            return specialists.elastic_net(problem)
        case "multinomial", "l1" | "squared_l2":
            return specialists.multinomial(problem)
        case "hinge" | "squared_hinge", "squared_l2":
            return [*specialists.svm(problem), *specialists.clarabel(problem)]
    return specialists.clarabel(problem)


def named_solvers(problem):
    names = [path.stem for path in sorted((Path(conf.__file__).parent / "solver").glob("*.yaml"))]
    ours = [name for name in names if name != "auto" and not isinstance(timing.named(name), Peer)]
    return [name for name in ours if not unmet_need(timing.named(name), problem)]


class Result(NamedTuple):
    is_certified: bool
    seconds: float
    named: tuple[float, str]
    peer: tuple[float, str]
    """The best one's time over that of auto, and its name. It is ∞ if none came within the cap."""


def race(drawn, cap, with_peers):
    problem, tol = drawn.problem, drawn.tol
    reference = timing.reference_for(problem, tol / 1000, LONGEST)

    def seconds(solver, limit):
        return timing.seconds_of(solver, problem, reference, tol, limit)

    def against(rival, name):
        """The finalists run again, in turn, as the machine's speed drifts."""
        ratios = [rival() / seconds("auto", LONGEST) for _ in range(ROUNDS)]
        return statistics.median(ratios), name

    own, is_certified = seconds("auto", LONGEST), reference.certified and reference.width <= CERTIFIED * tol
    if own == math.inf:
        return Result(is_certified, own, (0.0, "auto did not converge"), (0.0, "auto did not converge"))
    own, named, peer = seconds("auto", LONGEST), (math.inf, ""), (math.inf, "")
    least, fastest = cap * own, None
    for name in named_solvers(problem):
        if (taken := seconds(name, least)) < least:
            least, fastest = taken, name
    if fastest:
        named = against(lambda: seconds(fastest, 3 * least), fastest)
    if with_peers:
        best = timing.best_settings(peers_of(drawn), timing.accuracy_test(problem, reference, tol), cap * own)
        if best:
            family, value, _ = min(best.values(), key=lambda each: each[-1])
            peer = against(lambda: family.timed(value)[0], family.peer)
    return Result(is_certified, own, named, peer)


def shown(ratio, cap):
    return f"over {cap:g}×" if ratio > cap else f"{ratio:.2g}×"


def summary(results, cap):
    yield f"\nCertified: {sum(result.is_certified for result in results)} of {len(results)}."
    columns = {"named solver": [each.named[0] for each in results], "peer": [each.peer[0] for each in results]}
    for rival, ratios in columns.items():
        lost = f"{sum(ratio < 1 for ratio in ratios)} below 1×, {sum(ratio < 0.5 for ratio in ratios)} below 0.5×"
        median, worst = (shown(pick(ratios), cap) for pick in (statistics.median, min))
        yield f"Against the best {rival}: median {median}, worst {worst}; {lost}."


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seed", type=int)
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--only", type=int, nargs="*", help="the numbers of the draws to run")
    parser.add_argument("--cap", type=float, default=4, help="a rival is stopped at this multiple of auto's time")
    parser.add_argument("--no-peers", action="store_true")
    options, results = parser.parse_args(), []
    print("| draw | problem | certified | auto (s) | best named solver | best peer |\n|---|---|---|---|---|---|")
    for number in options.only or range(options.count):
        drawn = draw(options.seed, number)
        with threadpool_limits(1):
            results.append(result := race(drawn, options.cap, not options.no_peers))
        rivals = " | ".join(f"{shown(ratio, options.cap)} {name}" for ratio, name in (result.named, result.peer))
        words = f"{drawn.loss}, {drawn.regulariser}, {drawn.description}"
        print(
            f"| {number} | {words} | {'yes' if result.is_certified else 'no'} | {result.seconds:.3g} | {rivals} |",
            flush=True,
        )
    print(*summary(results, options.cap), sep="\n")


if __name__ == "__main__":
    main()
