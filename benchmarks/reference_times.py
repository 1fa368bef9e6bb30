"""Time the search for the reference against `solver=auto`'s own run to `stop.tol`, on the packaged problems.

Each problem is run at its default size and with about ten times as much data. The search and the run take turns, and
the least time of each is kept. With --budgets, the script instead measures by how much a short time limit is overrun.
"""

import argparse
import contextlib
import time

from timing import named, timed_run

from optrun.problems import InputError
from optrun.problems.isolation import isolated
from optrun.runner.arithmetic import arithmetic_for
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.planning import make_plan
from optrun.runner.references.finding import checked_reference, find_reference
from optrun.runner.references.goal import Goal

# For each problem, the keys that give it about ten times as much data. None marks a problem of a fixed size.
LARGER = {
    "analytic_centre": "n=1300 p=160",
    "basis_pursuit": "n=320 p=1260 s=48",
    "d_optimal": "n=1000 p=20",
    "graphical_lasso": "n=630 p=320",
    "lasso": "n=2400 p=6300",
    "least_squares": "n=250 p=456",
    "linear_model": "n=1600 p=160",
    "log_cosh_2d": None,
    "log_sum_exp": "n=1600 p=320",
    "logistic": "n=3200 p=1600",
    "logistic_2d": None,
    "matrix_completion": "size=160",
    "poisson_deblur": "size=400",
    "portfolio": "n=3200 p=320",
    "quadratic_2d": None,
    "quadratic_program": "n=320 m=190",
    "restoration": "size=200",
    "ridge": "n=1600 p=6300",
    "simplex": "n=320 p=630",
    "trend_filter": "n=5000",
    "tv_denoise": "size=400",
    "w2a": None,
    "worst_function": None,
}
SHORT_SECONDS = 3.0  # a search that takes less is timed a second time
TIME_LIMITS = (0.5, 3.0)


def job_of(case, seed):
    name, *keys = case.split()
    overrides = [f"problem={name}", "solver=auto", f"seed={seed}", *(f"problem.{key}" for key in keys)]
    return make_plan(Composer(), overrides).jobs["."]


def timed_search(problem, goal):
    """Return the reference, and the seconds that it took."""
    with arithmetic_for(1, named("auto"), problem):
        started = time.perf_counter()
        reference = checked_reference(find_reference(isolated(problem), goal), goal.tolerance)
        return reference, time.perf_counter() - started


def compare_with_auto(case, job):
    problem, settings = job.build_problem(), job.settings
    goal = Goal(settings.reference.tol, settings.stop.tol, settings.reference.max_seconds)
    searches, runs = [], []
    while not searches or (len(searches) < 2 and searches[0] < SHORT_SECONDS):
        reference, seconds = timed_search(problem, goal)
        searches.append(seconds)
        runs.append(timed_run("auto", problem, reference, goal.tolerance))
    search_seconds, run = min(searches), min(runs, key=lambda run: run.seconds)
    ratio = f"{search_seconds / run.seconds:.1f}" if run.status == "converged" and run.seconds else run.status
    return (
        f"| `{case}` | {reference.kind} | {reference.width:.0e} | {search_seconds:.2f} | {run.seconds:.3f} | {ratio} |"
    )


def overruns(case, job):
    problem = job.build_problem()

    def excess_over(limit):
        started = time.perf_counter()
        with contextlib.suppress(InputError):  # so short a search may find no feasible point
            timed_search(problem, Goal(target=1e-14, max_seconds=limit))
        return time.perf_counter() - started - limit

    excess_over(0.1)  # loads the compiled code, which no time limit counts
    excesses = map(excess_over, TIME_LIMITS)
    return f"| `{case}` | " + " | ".join(f"{max(excess, 0):.2f}" for excess in excesses) + " |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the problems (default: all)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--size", choices=["default", "larger", "both"], default="both")
    parser.add_argument("--budgets", action="store_true")
    options = parser.parse_args()
    if options.budgets:
        print("| problem | " + " | ".join(f"seconds over {limit:g} s" for limit in TIME_LIMITS) + " |\n|---|---|---|")
    else:
        print("| problem | kind | gap | reference (s) | auto (s) | ratio |\n|---|---|---|---|---|---|")
    for name in options.names or LARGER:
        cases = [] if options.size == "larger" else [name]
        if options.size != "default" and LARGER[name]:
            cases.append(f"{name} {LARGER[name]}")
        for case in cases:
            measure = overruns if options.budgets else compare_with_auto
            print(measure(case, job_of(case, options.seed)), flush=True)


if __name__ == "__main__":
    main()
