"""The choice among the four ways to solve the interior-point method's KKT system."""

import math

from optrun.problems.sums.form import CompositeForm
from optrun.solvers.tuned.interior.banded import BandedKKT, BandedSchurComplement
from optrun.solvers.tuned.interior.program import program_of
from optrun.solvers.tuned.interior.systems import DualNormalEquations, KKTSystem, PrimalNormalEquations


def cheapest_kkt_system(form: CompositeForm) -> KKTSystem | None:
    """Return the cheapest way for a problem, or None if the problem has no conic form or no way fits in memory."""
    program = program_of(form)
    if program is None:
        return None
    systems: list[KKTSystem] = [
        PrimalNormalEquations(program),
        DualNormalEquations(program),
        BandedKKT(program),
        BandedSchurComplement(program),
    ]
    cheapest = min(systems, key=lambda system: system.cost)
    return cheapest if cheapest.cost < math.inf else None
