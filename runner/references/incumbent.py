"""The incumbent: the best point and the best lower bounds that are known for a problem, whatever their source.

Candidates come from `solver=auto`, from PIQP and Clarabel, from the user's `x_star`, from the cache and from the runs
themselves. None is trusted: F and the bounds are always computed here.
"""

import math
from dataclasses import replace

import numpy as np

from optrun.problems.certificates.budget import TooExpensive
from optrun.problems.core import EPSILON, Array, norm
from optrun.problems.problem import Problem, finite_objective, is_convex_problem, relaxation_of
from optrun.problems.proofs.conjugates import Unprovable
from optrun.runner.measuring.reference import FEASIBLE, Reference, lazy_baseline, measured_noise
from optrun.runner.references.goal import Ending
from optrun.runner.references.proofs import GlobalProof, LocalProof, Prover

TRIVIAL_GAP = 1e-2  # a bound with a greater relative duality gap says little, and would hide most of every curve

# The local bound is used only if global gap > max(`stop.tol`, _NARROW_GAP, _LOCAL_ADVANTAGE × local gap).
_NARROW_GAP, _LOCAL_ADVANTAGE = 1e-7, 100.0
_TIE = 4 * EPSILON  # values of F, or points, that differ by this fraction are equal to rounding
_SAME_NOISE = 1e-3  # the rounding error of F is measured again once F has changed by this fraction
_MAX_REMAINING_MOVES = 25  # the error of x* is estimated as at most this many times its last move


class Incumbent:
    """This holds the best point and the best proofs so far, and derives the reference from them.

    With a constraint on some Lx, a lower F may only mean a less feasible x. Each proof then keeps its own x, whose
    violation is weighed by the proof's Lagrange multipliers, and the reference takes x from the proof that it uses.

    Attributes:
        relaxation: Evaluates F without the constraints on Lx, and their violation. None if there are none.
        x: The point with the least F. With constraints on Lx, it is the most nearly feasible point.
        value: F(x), without any constraints on Lx.
        infeasibility: The relative violation at x of the constraints on Lx.
        global_failure: Why the latest attempt at a global bound failed, or None if it succeeded.
        local_failure: Why there is no local bound, or why it must not be used.
        ending: How the latest search ended, or None if there has been none.
        seconds_allowed: The time limit of that search.
    """

    def __init__(self, problem: Problem, start: Array) -> None:
        self.problem, self.prover, self.relaxation = problem, Prover(problem), relaxation_of(problem)
        self.x, self.value = start, finite_objective(problem, start)
        self.infeasibility = self.relaxation.at(start).infeasibility if self.relaxation else 0.0
        self.global_proof: GlobalProof | None = None
        self.local_proof: LocalProof | None = None
        self.global_failure: Unprovable | None = None
        self.local_failure: str | None = None
        self.hides_minimiser = False
        """Whether nearly dependent columns may hide a minimiser outside the box of the local bound."""
        self.ending: Ending | None = None
        self.seconds_allowed = 0.0
        self.moves = (math.inf, math.inf)
        """The lengths of the last two changes of x, the latest last."""
        self.given_minimiser: tuple[Array, float] | None = None
        """A user's point that is as good as x, with an estimate of its error. It stands for x* in distances."""
        self._start_value = finite_objective(problem, problem.x0)
        self._baseline = lazy_baseline(problem)
        self._noise, self._value_at_noise = 0.0, math.nan
        self._by_kind: dict[str, Reference] = {}  # emptied whenever x or a proof changes

    def is_feasible(self, x: Array) -> bool:
        """Return whether x satisfies any constraints on Lx closely enough to stand for a minimiser."""
        if self.relaxation is None:
            return True
        return self.relaxation.at(x).infeasibility <= FEASIBLE and self.relaxation.nearly_satisfies_each_bound(x)

    def offer(self, x: Array) -> None:
        """Make x the best point if it is. F stops changing long before x does, so a tie goes to the later point."""
        if self.relaxation is None:
            value, infeasibility = self.problem.objective(x), 0.0
            is_better = value <= self.value + _TIE * abs(self.value)
        else:
            value, infeasibility = self.relaxation.at(x)
            is_better = infeasibility <= self.infeasibility
        if not (is_better and math.isfinite(value)):
            return
        distance = norm(x - self.x)
        if distance > 0:
            self.moves = (self.moves[1], distance)
            self.x, self.value, self.infeasibility = x.copy(), value, infeasibility
            self.given_minimiser, self._by_kind = None, {}

    def prove_globally(self, x: Array, dual: Array | None) -> None:
        """Try for a global bound from the dual point, or from x if that is None, and keep the bound if it is better."""
        proof = self.prover.prove_globally(x, dual)
        if proof is None:
            return
        self.global_failure = proof.failure
        if self.global_proof is None or self._is_better_globally(proof, self.global_proof):
            self.global_proof = proof
            self._by_kind.pop("global", None)

    def _is_better_globally(self, new: GlobalProof, old: GlobalProof) -> bool:
        if self.relaxation is None:
            return new.bound > old.bound
        if (new.failure is None) != (old.failure is None):
            return new.failure is None  # a trivial bound may be close to F at a poor, nearly feasible point by chance
        return abs(self._upper_end(new)[1] - new.bound) <= abs(self._upper_end(old)[1] - old.bound)

    def prove_locally(self, x: Array, dual: Array | None, *, by_cutting_planes: bool = False) -> None:
        """Try for a local bound from the pair, and keep the bound if it is better."""
        if not is_convex_problem(self.problem):
            return
        try:
            if by_cutting_planes:
                proof = self.prover.prove_by_cutting_planes(x, self._without_bound(x, self.value).scale)
            else:
                proof = self.prover.prove_locally(x, dual)
        except Unprovable as failure:
            if isinstance(failure, TooExpensive) or self.local_proof is None:
                self.local_failure = str(failure)
            return
        if self.local_proof is None and not self.hides_minimiser:
            self.local_failure = None
        candidate = self._local_reference(proof)
        if self.local_proof is None or candidate.width <= self.of_kind("local").width:
            self.local_proof, self._by_kind["local"] = proof, candidate

    def measure_noise(self) -> None:
        """Measure the rounding error of F, unless that has been done at a point with nearly the same value."""
        if not abs(self.value - self._value_at_noise) <= _SAME_NOISE * abs(self.value):
            self._noise, self._value_at_noise = measured_noise(self.problem, self.x), self.value
            self._by_kind = {}

    def finish(self) -> None:
        """Measure the rounding error of F at the final point, so that the reference depends on that point alone."""
        self._value_at_noise = math.nan
        self.measure_noise()

    def of_kind(self, kind: str) -> Reference:
        """Return the reference with the best "global" or "local" bound. Its `width` is ∞ if there is no such bound."""
        if kind not in self._by_kind:
            if kind == "global" and self.global_proof is not None:
                self._by_kind[kind] = self._global_reference(self.global_proof)
            elif kind == "local" and self.local_proof is not None:
                self._by_kind[kind] = self._local_reference(self.local_proof)
            else:
                self._by_kind[kind] = self._without_bound(self.x, self.value)
        return self._by_kind[kind]

    def reference(self, tolerance: float) -> Reference:
        """Return the reference with the more useful bound, for runs whose `stop.tol` is `tolerance`."""
        by_global = self.of_kind("global")
        proof = self.global_proof
        is_trivial = proof is None or (proof.failure is not None and by_global.width > TRIVIAL_GAP)
        global_gap = math.inf if is_trivial else by_global.width
        if global_gap <= max(tolerance, _NARROW_GAP):
            return self._completed(by_global)
        by_local = self.of_kind("local")
        is_local_usable = by_local.width <= TRIVIAL_GAP and not self.hides_minimiser
        if is_local_usable and _LOCAL_ADVANTAGE * by_local.width < global_gap:
            chosen = by_local
        elif math.isfinite(global_gap):
            return self._completed(by_global)
        else:
            chosen = self._without_bound(by_local.x, by_local.value)
        cause = self._why_not_global(global_gap)
        if self.hides_minimiser:
            cause = self._why_not_local(by_local)
        elif chosen.kind == "none":
            cause = f"{cause}; and {self._why_not_local(by_local)}"
        return self._completed(replace(chosen, global_bound=by_global.global_bound, why_not_global=cause))

    def _completed(self, reference: Reference) -> Reference:
        x, error = self.given_minimiser or (reference.x, self._minimiser_error())
        error = max(error, _TIE * norm(x))
        return replace(reference, x=x, minimiser_error=error, out_of_time=self.ending == "out_of_time")

    def _minimiser_error(self) -> float:
        """Estimate the distance from x to its limit, as if its moves went on shrinking at their latest rate."""
        earlier, latest = self.moves
        if not 0 < latest < math.inf:
            return 0.0
        remaining_moves = latest / (earlier - latest) if earlier > latest else _MAX_REMAINING_MOVES
        return latest * min(remaining_moves, _MAX_REMAINING_MOVES)

    def _why_not_global(self, gap: float) -> str:
        if not self.prover.has_global_formula:
            return self.prover.why_no_formula
        if math.isfinite(gap):
            return f"the global bound has a relative gap of {gap:.1e}"
        if self.global_failure is not None:
            return str(self.global_failure)
        return "no point that was found gave a finite global bound"

    def _why_not_local(self, by_local: Reference) -> str:
        if self.local_failure or math.isinf(by_local.width):
            return self.local_failure or "no local bound was proved"
        return f"the local bound has a relative gap of {by_local.width:.1e}, so x* may be far from a minimiser"

    def _upper_end(self, proof: GlobalProof | LocalProof) -> tuple[Array, float]:
        """Return the point that goes with a proof, and the estimate of F* from above that this point gives."""
        if self.relaxation is None:
            return self.x, self.value
        return proof.x, self.relaxation.estimate_from_above(proof.x, proof.dual)

    def _without_bound(self, x: Array, value: float) -> Reference:
        return Reference(x=x, value=value, start_value=self._start_value, baseline=self._baseline, noise=self._noise)

    def _global_reference(self, proof: GlobalProof) -> Reference:
        x, value = self._upper_end(proof)
        if proof.bound == -math.inf:
            return self._without_bound(x, value)
        if self.relaxation is not None and not proof.trusts:
            value = max(value, 2 * proof.bound - value)  # an estimate below a proved bound is wrong by at least as much
        reference = self._without_bound(x, value)
        return replace(reference, kind="global", global_bound=proof.bound, trusts=proof.trusts)

    def _local_reference(self, proof: LocalProof) -> Reference:
        reference = self._without_bound(*self._upper_end(proof))
        with np.errstate(all="ignore"):
            radii = self.prover.boxes.radii(reference.x, reference.scale, proof.minorant.residual.middle)
            bound = proof.minorant.on_box(reference.x, radii)
        if self.relaxation is not None:
            reference = replace(reference, value=max(reference.value, 2 * bound.value - reference.value))
        elif bound.value > reference.value + reference.rounding:
            self.local_failure = "a tangent lies above F, so F is not convex or one of its gradients is wrong"
            return reference
        trusts = tuple(dict.fromkeys((*self.prover.users_terms, *proof.minorant.trusts)))
        return replace(reference, kind="local", local_bound=bound, trusts=trusts)
