"""An instance is a built problem together with its fingerprint and its reference, the optimal value F*."""

import copy
import math
from dataclasses import replace
from functools import cached_property
from time import perf_counter

import numpy as np

from optrun.problems.capabilities import is_packaged
from optrun.problems.core import Array, InputError
from optrun.problems.instances.given_start import moved_inside
from optrun.problems.isolation import isolated
from optrun.problems.losses.samples import SampleLoss
from optrun.problems.problem import Problem, finite_objective
from optrun.problems.support.fingerprint import fingerprint
from optrun.problems.support.shared_keys import recipe_of
from optrun.runner.arithmetic import arithmetic_for, thread_pools
from optrun.runner.checks.causes import Suspicion, fault_in_own_terms
from optrun.runner.config.job import Job
from optrun.runner.config.targets import describe_exception
from optrun.runner.console import Console
from optrun.runner.measuring.metrics import COMBINED, STATIONARITY
from optrun.runner.measuring.reference import Evidence, NoOptimum, Reference, accuracy_warning, nonconvex_reference
from optrun.runner.references.cache import obtain_reference
from optrun.runner.references.search import solve_for_reference
from optrun.runner.storage.record import DEFAULT_ERROR_COLUMN, DataRecord, ReferenceRecord
from optrun.solvers import Auto

# Two evaluations of F at one point agree to this relative tolerance unless the problem's data have changed.
_OBJECTIVE_TOLERANCE = 1e-12


class Instance:
    """This class builds a job's problem, and computes its reference when that is first needed.

    Args:
        job: The job whose problem is built.
        console: Where notes, warnings and the progress of the reference are printed.
        reference_start: The minimiser of a similar problem, from which the computation of F* starts.

    Attributes:
        problem: The problem. Only `isolated` copies are evaluated, so it never holds a cache that a solver could use.
        fingerprint: A hash of the loss, the regulariser and the starting point.
        unread_keys: The problem's config keys that were never read, each with whether it differs from its default.
        modified_by: The name of a solver that changed the problem's data, or None.
    """

    def __init__(self, job: Job, console: Console, reference_start: Array | None = None) -> None:
        self.key, self.settings, self.console = job.problem_key, job.settings, console
        self.reference_start = reference_start
        # One thread makes the data identical for any value of `threads`, and so the fingerprint and the reference too.
        with thread_pools().limit(limits=1), np.errstate(all="ignore"), console.announcing_compilation():
            built = job.build_problem()
            self.problem = isolated(built)
            _check_at_start(self.problem, job.problem_name)
        self.fingerprint = fingerprint(self.problem.loss, self.problem.regulariser, self.problem.x0)
        recipe = recipe_of(built)
        self.unread_keys = recipe.unread if recipe else {}
        self.reference_was_cached = False
        self.modified_by: str | None = None
        self._reference_error: InputError | None = None
        self._faults: dict[Suspicion, str | None] = {}
        if source := self.problem.source:
            console.say_once(f"data: {source.name}: {'; '.join(source.notes)}")
            for warning in source.warnings:
                console.warn(warning)

    @cached_property
    def reference(self) -> Reference:
        """The optimal value F* with its proved lower bound. The first access computes or loads it, and prints it."""
        if placeholder := nonconvex_reference(isolated(self.problem)):
            self.console.say_once(
                "reference: NO PROVED OPTIMUM, as the problem is not convex. stop.tol is for the gradient mapping"
            )
            return placeholder
        started = perf_counter()
        reference = self._obtain_reference()
        origin = "from the cache" if self.reference_was_cached else f"computed in {perf_counter() - started:.2f} s"
        self.console.say_once(_summarise_reference(reference), f" ({origin})")
        if warning := accuracy_warning(reference, self.settings.stop.tol):
            self.console.warn(warning)
        return reference

    def _obtain_reference(self) -> Reference:
        """Return the cached or computed reference, without its lower bound if a user's term fails a check."""
        if self._reference_error:  # The other jobs on this problem need not wait for the same failure.
            raise self._reference_error
        try:
            with arithmetic_for(self.settings.threads, Auto(), self.problem):  # use threads as `solver=auto` does
                reference, self.reference_was_cached = obtain_reference(
                    isolated(self.problem), self.fingerprint, self.settings.reference, self._solve_for_reference
                )
        except MemoryError as error:  # This failure is not remembered, because the next job may have enough memory.
            raise InputError(f"{describe_exception(error)} while computing the reference F*") from error
        except Exception as error:
            reason = self.fault(Suspicion.CERTIFICATE) or describe_exception(error)
            self._reference_error = InputError(f"the problem has no reference F*, so no solver ran: {reason}")
            raise self._reference_error from error
        is_too_inaccurate = accuracy_warning(reference, self.settings.stop.tol)
        cause = self.fault(Suspicion.CERTIFICATE if is_too_inaccurate else Suspicion.NONE)
        if cause:
            return replace(reference, lower_bound=-math.inf, why_uncertified=cause, proof_failed=True)
        return reference

    def _solve_for_reference(self, problem: Problem) -> Evidence:
        """Solve the problem to high accuracy while printing progress, and return the best primal and dual points."""
        started, say = perf_counter(), self.console.throttled_printer()

        def show_progress(iteration: int, best: Reference) -> None:
            accuracy = f"certified to {best.width:.1e}" if best.certified else "no bound yet"
            seconds = perf_counter() - started
            say(f"  reference: iteration {iteration:,}, F = {best.value:.13g}, {accuracy}, {seconds:.0f} s")

        self.console.detail("reference: computing F* and its certificate")
        if self.reference_start is not None and self.reference_start.shape == problem.x0.shape:
            problem = replace(problem, x0=moved_inside(problem, self.reference_start))
        return solve_for_reference(problem, self.settings.reference, show_progress)

    def fault(self, suspicion: Suspicion) -> str | None:
        """Return a description of an error in the user's own terms, or None. `suspicion` selects the checks to run."""
        if suspicion not in self._faults:
            self._faults[suspicion] = fault_in_own_terms(self.problem, suspicion)
        return self._faults[suspicion]

    @property
    def optimum(self) -> Array | None:
        """The minimiser, if the reference has already been computed and is certified. Otherwise None."""
        reference = vars(self).get("reference")  # `self.reference` would start the computation
        return reference.evidence.x if reference and reference.certified else None

    def started_at(self, x: Array) -> "Instance":
        """Return a copy of the instance whose starting point is x. The copy has the same F* and fingerprint."""
        moved = copy.copy(self)
        moved.problem = replace(self.problem, x0=x)
        moved.reference = replace(self.reference, start_value=finite_objective(isolated(self.problem), x))
        return moved

    def require_unchanged(self, solver_name: str | None = None) -> None:
        """Raise InputError if a solver has changed the problem's data.

        A user's term may keep data where they cannot be made read-only, such as in a global variable. A change is
        detected by evaluating F again at x0 and, for a convex problem without constraints on Lx, at the minimiser.

        Args:
            solver_name: The solver that has just run. Without it, F is evaluated only if an earlier solver is known to
                have changed the data.
        """
        if solver_name is None and self.modified_by is None:
            return
        reference, problem = self.reference, isolated(self.problem)
        known_values = [(self.problem.x0, reference.start_value)]
        if not (isinstance(reference, NoOptimum) or self.problem.form().constraints):
            known_values.append((reference.evidence.x, reference.value))
        with np.errstate(all="ignore"):
            is_unchanged = all(
                math.isclose(
                    finite_objective(problem, x), value, rel_tol=_OBJECTIVE_TOLERANCE, abs_tol=reference.rounding
                )
                for x, value in known_values
            )
        if not is_unchanged:
            self.modified_by = self.modified_by or solver_name
            raise InputError(
                f"solver={self.modified_by} changed the problem's data, so F is no longer the function whose minimum "
                "was found. A solver must work on a .copy()"
            )

    @property
    def _shape(self) -> tuple[int, ...]:
        """The numbers of samples and features of a linear model. For any other problem, the shape of x."""
        loss = self.problem.loss
        if not isinstance(loss, SampleLoss):
            return self.problem.x0.shape
        columns = loss.A.shape[1]
        return len(loss.b), columns - 1 if self.problem.has_intercept else columns

    def describe_data(self) -> DataRecord:
        """Return what run.json says about the problem."""
        return DataRecord(
            fingerprint=self.fingerprint,
            source=self.problem.source,
            shape=self._shape,
            title=self.problem.title,
            facts=dict(self.problem.facts),
        )

    def describe_reference(self) -> ReferenceRecord:
        """Return what run.json says about the reference. Every job after the first reports the reference as cached."""
        reference = self.reference
        error_column = DEFAULT_ERROR_COLUMN  # the column of the trace to which `stop.tol` applies
        if isinstance(reference, NoOptimum):
            error_column = STATIONARITY
        elif self.problem.form().constraints:
            error_column = COMBINED
        was_cached, self.reference_was_cached = self.reference_was_cached, True
        return ReferenceRecord(
            value=reference.value,
            lower_bound=reference.lower_bound,
            certified=reference.certified,
            why_uncertified=reference.why_uncertified,
            trusts=reference.trusts,
            scale=reference.scale,
            scale_kind=reference.scale_kind,
            width=reference.width,
            out_of_time=math.isfinite(reference.evidence.time_limit_reached),
            cached=was_cached,
            error_column=error_column,
        )


def _check_at_start(problem: Problem, problem_name: str) -> None:
    """Raise InputError unless F can be evaluated at the starting point, and is finite there."""
    try:
        _check_output_shapes(isolated(problem))
        start_value = finite_objective(isolated(problem), problem.x0)
    except Exception as error:
        raise InputError(f"Evaluating F at the starting point failed: {describe_exception(error)}") from error
    if not math.isfinite(start_value):
        raise InputError(f"F is {start_value} at the starting point of problem={problem_name}. It must be finite.")


def _check_output_shapes(problem: Problem) -> None:
    """Raise InputError unless a user's terms return one number as their value, and a gradient of the shape of x.

    A wrong shape often comes from broadcasting, as with targets of shape (n, 1), which silently changes F.
    """
    loss, x = problem.loss, problem.x0
    for term in (loss, problem.regulariser):
        if is_packaged(type(term)):
            continue
        value = term.value(x)
        if value is None or np.size(value) != 1:
            given = "None" if value is None else f"an array of the shape {np.shape(value)}"
            raise InputError(f"the value of {type(term).__name__} is {given}, and must be one number.")
    if is_packaged(type(loss)):
        return
    gradient = loss.gradient(x)
    if np.shape(gradient) != x.shape:
        hint = "Does it lack a `return`?" if gradient is None else "Is one of its vectors a column, of shape (n, 1)?"
        raise InputError(
            f"the gradient of {type(loss).__name__} has the shape {np.shape(gradient)}, where x has the shape "
            f"{x.shape}. {hint}"
        )


def _summarise_reference(reference: Reference) -> str:
    """Return the printed line that gives F* and the accuracy to which it is proved."""
    value = f"{reference.value:.13g}"
    if reference.is_zero and reference.value != 0:
        value = f"{reference.value:.1e}, which is zero to rounding"
    proof = f"certified to {reference.width:.1e}" if reference.certified else "NOT CERTIFIED"
    if reference.certified and reference.trusts:
        proof += f", if {' and '.join(reference.trusts)} can be trusted"
    return f"reference: F* = {value}, {proof}"
