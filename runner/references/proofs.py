"""Turn a candidate solution into a global or a local lower bound, and keep the points that gave the bound."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optrun.problems.certificates.box import BoxChooser
from optrun.problems.certificates.choice import Attempt, Certificate, users_classes
from optrun.problems.certificates.cutting_planes import aggregate_minorant
from optrun.problems.certificates.local import LocalProver, ObjectiveMinorant
from optrun.problems.core import Array
from optrun.problems.problem import Problem, bound_from_dual, why_no_global_bound
from optrun.problems.proofs.conjugates import Unprovable

_GIVEN_BOUND = "the problem's own lower_bound"


@dataclass(frozen=True, eq=False)
class GlobalProof:
    """A lower bound on F*. It was proved from `dual`, or from x if `dual` is None."""

    x: Array
    dual: Array | None
    bound: float
    trusts: tuple[str, ...]
    """The names of the user's terms and functions that the bound assumes to be correct."""
    failure: Unprovable | None
    """Why the proof failed, in which case `bound` is trivial, such as 0 or −∞."""


@dataclass(frozen=True, eq=False)
class LocalProof:
    """An affine minorant of F, which was made from x and `dual`, or from cutting planes near x."""

    x: Array
    dual: Array | None
    minorant: ObjectiveMinorant
    uses_cutting_planes: bool = False


class Prover:
    """This proves both kinds of bound for one problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.users_terms = (*users_classes(problem.loss), *users_classes(problem.regulariser))
        self.has_global_formula = problem.lower_bound is not None or problem.dual_bound is not None

    @cached_property
    def boxes(self) -> BoxChooser:
        return BoxChooser(self.problem.form())

    @cached_property
    def _local_prover(self) -> LocalProver:
        return LocalProver(self.problem.form())

    @cached_property
    def why_no_formula(self) -> str:
        """The reason why the problem has no formula for a global bound."""
        return why_no_global_bound(self.problem)

    @property
    def trusts_a_formula(self) -> bool:
        """Whether the global bound depends on a formula that the user wrote."""
        return any(_trusts_of(bound) for bound in (self.problem.lower_bound, self.problem.dual_bound) if bound)

    def prove_globally(self, x: Array, dual: Array | None) -> GlobalProof | None:
        """Return the bound from the dual point, or from x if that is None.

        Return None if the problem has no formula for that kind of point, or if the point is not finite.
        """
        formula = self.problem.lower_bound if dual is None else bound_from_dual(self.problem)
        point = x if dual is None else dual
        if formula is None or not np.isfinite(point).all():
            return None
        attempt = formula.attempt(point) if isinstance(formula, Certificate) else Attempt(float(formula(point)))
        bound = -math.inf if math.isnan(attempt.bound) else attempt.bound
        return GlobalProof(x.copy(), _copied(dual), bound, _trusts_of(formula), attempt.failure)

    def prove_locally(self, x: Array, dual: Array | None) -> LocalProof:
        """Return the minorant of F that the pair gives, or raise Unprovable."""
        return LocalProof(x.copy(), _copied(dual), self._local_prover.minorant(x, dual))

    def prove_by_cutting_planes(self, x: Array, objective_scale: float) -> LocalProof:
        """Return a minorant of F from subgradients near x, or raise Unprovable."""
        minorant = aggregate_minorant(self._local_prover, x, self.boxes.radii(x, objective_scale))
        return LocalProof(x.copy(), None, minorant, uses_cutting_planes=True)


def _trusts_of(formula: Callable[[Array], float]) -> tuple[str, ...]:
    return formula.trusts if isinstance(formula, Certificate) else (_GIVEN_BOUND,)


def _copied(dual: Array | None) -> Array | None:
    """Copy a solver's array, which the solver may go on to change."""
    return None if dual is None else np.array(dual, dtype=float)
