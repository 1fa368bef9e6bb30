"""Time solver=auto on two hard families of problems for which no other library is fast.

One has a nonsmooth loss and a regulariser that is not separable. The other has a smooth loss and box constraints.

python benchmarks/cliffs.py [SEED]
"""

import itertools
import sys
import timeit

import draws
import timing
from threadpoolctl import threadpool_limits

from optrun import problems

NONSMOOTH_CASES = list(itertools.product(("hinge", "quantile"), ("group_l1", "tv", "sorted_l1", "nuclear", "l1_ball")))
NONSMOOTH_TOL = 1e-8
BOX_CASES = list(itertools.product(("least_squares", "logistic", "huber", "poisson"), ((2000, 300), (300, 2000))))
CAP = 4  # a named solver is stopped at this multiple of auto's time
PRODUCTS_TIMED = 200


def nonsmooth_problem(loss, regulariser, seed):
    keys = {"n": 400, "p": 2000, "s": 40, "rho": 0.02, "group_size": 5, "radius": 5}
    return problems.linear_model(loss=loss, regulariser=regulariser, seed=seed, **keys)


def box_problem(loss, n, p, seed):
    return problems.linear_model(
        loss=loss, regulariser="box", n=n, p=p, correlation=0.5, lower=-0.02, upper=0.02, seed=seed
    )


def nonsmooth_row(loss, regulariser, seed):
    """Return a table row with the width of the certificate, and auto's time in units of one product with A."""
    problem = nonsmooth_problem(loss, regulariser, seed)
    reference = timing.reference_for(problem, NONSMOOTH_TOL / 10, seconds=60)
    seconds = timing.seconds_of("auto", problem, reference, NONSMOOTH_TOL)
    product = timeit.timeit(lambda: problem.loss.A @ reference.x, number=PRODUCTS_TIMED) / PRODUCTS_TIMED
    return f"| {loss} | {regulariser} | {reference.width:.0e} | {seconds / product:,.0f} |"


def box_row(loss, n, p, seed):
    """Return a table row with auto's time, and the time of the best named solver relative to it."""
    result = draws.race(draws.Draw(box_problem(loss, n, p, seed), loss, "box", ""), CAP, with_peers=False)
    return f"| {loss} | {n} × {p} | {result.seconds:.2g} | {draws.shown(result.named[0], CAP)} {result.named[1]} |"


def main(seed):
    print("| loss | regulariser | certificate | the time to 1e-8, in products with A |\n|---|---|---|---|")
    for loss, regulariser in NONSMOOTH_CASES:
        print(nonsmooth_row(loss, regulariser, seed), flush=True)
    print("\n| loss in a box | size | auto (s) | best named solver |\n|---|---|---|---|")
    for loss, (n, p) in BOX_CASES:
        print(box_row(loss, n, p, seed), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(int(sys.argv[1]) if sys.argv[1:] else 0)
