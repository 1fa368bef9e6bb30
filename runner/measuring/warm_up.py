"""A short, unrecorded run precedes the first timed one, so that a job's time does not depend on its place in a sweep.

The first call of a function in a process is slower than later ones: machine code is read from disk, and Python, NumPy
and SciPy fill their caches. Together this adds a few milliseconds, which can double the time of a small problem.
"""

import json
from dataclasses import replace

from optrun.problems.isolation import isolated
from optrun.problems.problem import Problem
from optrun.problems.support.memo import size_in_bytes
from optrun.runner.config.job import Job
from optrun.runner.measuring.driver import drive, is_packaged_solver
from optrun.runner.measuring.randomness import preserve_global_generators
from optrun.runner.measuring.recorder import Recorder
from optrun.runner.measuring.reference import Reference
from optrun.solvers import ProximalGradient
from optrun.solvers.core import unmet_need

_MAX_ITERATIONS = 30
_MAX_SECONDS = 0.05
# On larger data a few milliseconds do not matter, and a single iteration may take far longer than _MAX_SECONDS.
_MAX_DATA_BYTES = 32e6

# The pairs of a solver and a kind of problem that this process has warmed up.
_warmed_up: set[str] = set()


def warm_up(job: Job, solver: object, problem: Problem, reference: Reference) -> None:
    """Run the first iterations of a solver on a copy of the problem, unless this process has done so already.

    A user's solver may have side effects, so it is not run here. Proximal gradient runs in its place, if it applies,
    and makes the first calls of the problem's oracles. A problem with large data gets no warm-up.

    Args:
        job: The job that is about to be timed.
        solver: The job's solver.
        problem: The job's problem, with the starting point of the timed run.
        reference: The problem's optimal value, which lets the warm-up stop where the timed run would.
    """
    term_classes = [type(term).__name__ for term in (problem.loss, problem.regulariser)]
    # Problems that differ only in a real number, such as ρ, count as one kind and share a warm-up.
    problem_keys = {key: value for key, value in job.config["problem"].items() if not isinstance(value, float)}
    key = json.dumps([job.config["solver"], problem_keys, term_classes, job.settings.threads], sort_keys=True)
    if key in _warmed_up or size_in_bytes([problem.loss, problem.regulariser, problem.x0]) > _MAX_DATA_BYTES:
        return
    _warmed_up.add(key)
    stop = replace(
        job.settings.stop, max_iter=min(job.settings.stop.max_iter, _MAX_ITERATIONS), max_seconds=_MAX_SECONDS
    )
    with preserve_global_generators():
        if not is_packaged_solver(solver):
            solver = ProximalGradient()
            if unmet_need(solver, isolated(problem)):
                return
        outcome = drive(solver, problem, stop, Recorder(problem, reference, None, lambda row: None))
    if outcome.status == "interrupted":
        raise KeyboardInterrupt
