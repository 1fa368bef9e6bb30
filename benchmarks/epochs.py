"""The time of an epoch of solver=cd and solver=saga, against scikit-learn's, in turn on one thread."""

import itertools
import statistics
import sys
import warnings
from time import perf_counter

from sklearn.linear_model import Lasso, LogisticRegression
from threadpoolctl import threadpool_limits

from libraries import data_of, mean_weight
from optrun.problems.isolation import isolated
from optrun.solvers import SAGA, CoordinateDescent
from peers import build

ROUNDS = 7
LOGISTIC = "linear_model loss=logistic intercept=false rho=0.0001"
WIDE = "n=20000 p=50000 density=0.0015"


def cd(problem):
    """scikit-learn screens out columns when it has a tolerance, and its epochs then are not whole."""
    model = Lasso(mean_weight(problem), fit_intercept=False, copy_X=False, tol=0, max_iter=50)
    return CoordinateDescent(), model, data_of(problem)


def saga(problem):
    keys = {"C": 1 / (problem.facts["rho"] * len(problem.loss.b)), "l1_ratio": float(not problem.loss.ridge_weights)}
    model = LogisticRegression(solver="saga", tol=0, max_iter=10, random_state=0, fit_intercept=False, **keys)
    return SAGA(), model, data_of(problem, by_rows=True)


CASES = [
    (cd, "lasso"),
    (cd, "lasso n=5000 p=500 correlation=0.9"),
    (cd, "lasso data=leukemia target=0 rho_ratio=0.01"),
    (cd, "lasso data=a9a rho_ratio=0.001"),
    *((saga, f"{LOGISTIC} {data} regulariser={g}") for data in ("data=a9a", WIDE) for g in ("l1", "squared_l2")),
]


def measure(pair, name):
    """Both sides pay for their set-up."""
    problem = build(name)
    solver, model, data = pair(problem)

    def ours():
        own, started = isolated(problem), perf_counter()
        *_, last = itertools.islice(solver.iterate(own), model.max_iter)
        return (perf_counter() - started) / model.max_iter, last.x

    def theirs():
        started = perf_counter()
        model.fit(*data)
        return (perf_counter() - started) / max(model.n_iter_ if pair is saga else [model.n_iter_]), model.coef_.ravel()

    ours()  # compiles
    rounds = [(ours(), theirs()) for _ in range(ROUNDS)]
    own, peer = (1e3 * statistics.median(each[side][0] for each in rounds) for side in (0, 1))
    values = " and ".join(f"{problem.objective(x):.5g}" for _, x in rounds[0])
    return f"| `{pair.__name__}` | `{name}` | {own:.3g} | {peer:.3g} | {peer / own:.1f}× | {values} |"


def main():
    print("| solver | problem | optrun (ms) | scikit-learn (ms) | ratio | last F |\n|---|---|---|---|---|---|")
    for pair, name in CASES:
        if not sys.argv[1:] or pair.__name__ in sys.argv[1:]:
            print(measure(pair, name), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
