"""This module chooses among four factorisations of the interior-point method's KKT system."""

import math

from optrun.problems.sums.form import CompositeForm
from optrun.solvers.tuned.interior.banded import BandedKKT, BandedSchurComplement
from optrun.solvers.tuned.interior.program import program_of
from optrun.solvers.tuned.interior.systems import DualNormalEquations, KKTSystem, PrimalNormalEquations


def cheapest_kkt_system(form: CompositeForm) -> KKTSystem | None:
    """Return the KKT solver with the lowest estimated cost for one factorisation.

    Args:
        form: The problem, written as g(x) + Σ hᵢ(Lᵢx).

    Returns:
        None if the interior-point method does not accept one of the terms, or if no factorisation fits in memory. The
        cost of one that does not fit is infinite.
    """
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
