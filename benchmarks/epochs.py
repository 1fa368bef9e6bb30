"""The time of an epoch of solver=saga, against scikit-learn's SAGA, in turn on one thread."""

import itertools
import statistics
import warnings
from time import perf_counter

import numpy as np
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

from optrun import problems
from optrun.problems.memo import isolated
from optrun.solvers import SAGA

EPOCHS, ROUNDS, RHO = 10, 5, 1e-4
DATA = {"a9a": {"data": "a9a"}, "20,000 × 50,000, 75 non-zeros a row": {"n": 20_000, "p": 50_000, "density": 0.0015}}


def ours(problem):
    """With its set-up, which copies A by rows."""
    problem, started = isolated(problem), perf_counter()
    *_, last = itertools.islice(SAGA().iterate(problem), EPOCHS)
    return perf_counter() - started, last.x


def theirs(A, b, regulariser):
    keys = {"C": 1 / (RHO * len(b)), "l1_ratio": float(regulariser == "l1"), "fit_intercept": False}
    model, started = LogisticRegression(solver="saga", tol=0, max_iter=EPOCHS, random_state=0, **keys), perf_counter()
    with warnings.catch_warnings(action="ignore"):
        model.fit(A, b)
    return perf_counter() - started, model.coef_.ravel()


def main():
    print("| logistic regression, ρ=1e-4 | `saga` (ms) | scikit-learn (ms) | ratio | last F |\n|---|---|---|---|---|")
    for (name, keys), regulariser in itertools.product(DATA.items(), ("l1", "squared_l2")):
        problem = problems.linear_model(loss="logistic", regulariser=regulariser, rho=RHO, intercept=False, **keys)
        A = problem.loss.A.tocsr()
        A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
        ours(problem)  # compiles
        rounds = [(ours(problem), theirs(A, problem.loss.b, regulariser)) for _ in range(ROUNDS)]
        own, peer = (1e3 * statistics.median(each[side][0] for each in rounds) / EPOCHS for side in (0, 1))
        values = " and ".join(f"{problem.objective(x):.5g}" for _, x in rounds[0])
        print(f"| {name}, {regulariser} | {own:.3g} | {peer:.3g} | {peer / own:.1f}× | {values} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
