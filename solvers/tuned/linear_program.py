"""‖Ax − b‖₁ over the simplex is a linear program, which HiGHS solves to a vertex."""

from collections.abc import Iterator
from typing import cast

import numpy as np
import scipy.sparse

from optrun.problems.losses.kinked import AbsoluteDeviation
from optrun.problems.problem import Problem
from optrun.solvers.core import Iterate, NoProgress


def absolute_deviation_iterates(problem: Problem) -> Iterator[Iterate]:
    """One iterate: min Σ(r⁺ + r⁻) with Ax − r⁺ + r⁻ = b, Σx = 1, and every variable non-negative."""
    f = cast(AbsoluteDeviation, problem.loss)
    (n, p), scale = f.A.shape, float(abs(f.A).max()) or 1.0  # the solver's tolerances are absolute
    identity = scipy.sparse.eye_array(n)
    result = scipy.optimize.linprog(
        np.concatenate([np.zeros(p), np.ones(2 * n)]),
        A_eq=scipy.sparse.block_array([[f.A / scale, -identity, identity], [np.ones((1, p)), None, None]]),
        b_eq=np.append(f.b / scale, 1),
        options={
            "primal_feasibility_tolerance": 1e-10,
            "dual_feasibility_tolerance": 1e-10,
            "time_limit": problem.meter.seconds_left(),
        },
    )
    problem.meter.charge(inner=result.nit)
    if not result.success:
        raise NoProgress(f"the linear program was not solved: {result.message}")
    x = np.maximum(result.x[:p], 0)
    yield Iterate(x / x.sum(), dual=-result.eqlin.marginals[:n])
