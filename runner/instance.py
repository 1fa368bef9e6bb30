"""An instance is a built problem together with its fingerprint and its reference, the optimal value F*."""

import copy
import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter

import numpy as np

from optrun.problems.capabilities import is_packaged
from optrun.problems.core import Array, InputError
from optrun.problems.instances.given_start import given_point
from optrun.problems.isolation import isolated
from optrun.problems.losses.samples import SampleLoss
from optrun.problems.problem import Problem, finite_objective
from optrun.problems.support.fingerprint import fingerprint
from optrun.problems.support.shared_keys import recipe_of
from optrun.runner.arithmetic import thread_pools
from optrun.runner.checks.causes import Suspicion
from optrun.runner.checks.sets import require_start_in_set
from optrun.runner.config.job import Job
from optrun.runner.config.targets import describe_exception
from optrun.runner.console import Console
from optrun.runner.measuring.reference import NoOptimum, Reference
from optrun.runner.problem_transfer import sample_values, store_problem
from optrun.runner.reference_keeper import ReferenceKeeper, SavedReference
from optrun.runner.references.goal import Goal
from optrun.runner.references.improving import Improver
from optrun.runner.storage.record import DataRecord, ReferenceRecord

# Two evaluations of F at one point agree to this relative tolerance unless the problem's data have changed.
_OBJECTIVE_TOLERANCE = 1e-12
# A problem that takes longer than this to build is sent to a worker. Any other is built there again.
_SLOW_BUILD_SECONDS = 0.1


@dataclass(frozen=True)
class SavedInstance:
    """What one process knows about a problem, in a form that can be sent to another process.

    Attributes:
        samples: A hash of the terms' values at a fixed point. It identifies a user's problem whose fingerprint
            differs between processes, because a part of it cannot be hashed.
        problem_file: A file from which the problem can be loaded faster than it is built, or None.
    """

    fingerprint: str
    samples: str | None
    unread_keys: dict[str, bool]
    reference: SavedReference | None
    problem_file: Path | None = None


class Instance:
    """This class builds a job's problem, and computes its reference when that is first needed.

    Args:
        job: The job whose problem is built.
        console: Where notes, warnings and the progress of the reference are printed.
        reference_start: The minimiser of a similar problem, from which the computation of F* starts.
        saved: What another process knows about the same problem.

    Attributes:
        problem: The problem. Only `isolated` copies are evaluated, so it never holds a cache that a solver could use.
        fingerprint: A hash of the loss, the regulariser and the starting point.
        unread_keys: The problem's config keys that were never read, each with whether it differs from its default.
        modified_by: The name of a solver that changed the problem's data, or None.
        publish: In a worker, the function that passes each new reference on to the runner.
    """

    def __init__(
        self, job: Job, console: Console, reference_start: Array | None = None, saved: SavedInstance | None = None
    ) -> None:
        self.key = job.problem_key
        self.set_goal(job)
        self.publish: Callable[[SavedInstance], None] | None = None
        self._is_packaged = job.data_key is not None
        self._samples: str | None = None
        self.modified_by: str | None = None
        self._start_value: float | None = None  # F(x⁰), if a warm start has replaced x⁰
        started = perf_counter()
        if saved and saved.problem_file:
            with saved.problem_file.open("rb") as file:
                self.problem: Problem = isolated(pickle.load(file))
            self.fingerprint, self.unread_keys = saved.fingerprint, saved.unread_keys
        else:
            self._build(job, console)
        self._build_seconds = perf_counter() - started
        if saved and saved.fingerprint != self.fingerprint:
            if saved.samples is not None and saved.samples == self._sample_values():
                self.fingerprint = saved.fingerprint
            else:
                console.warn(
                    f"problem={job.problem_name} differs each time that it is built, so its runs cannot be compared. "
                    "If it draws random numbers, give its function a parameter `seed`, and draw them from that."
                )
        self._keeper = ReferenceKeeper(
            self.problem, self.fingerprint, console, threads=job.settings.threads, hint=reference_start
        )
        if saved:
            self.restore(saved)
        if source := self.problem.source:
            console.say_once(f"data: {source.name}: {'; '.join(source.notes)}")
            for warning in source.warnings:
                console.warn(warning)

    def _build(self, job: Job, console: Console) -> None:
        # One thread makes the data identical for any value of `threads`, and so the fingerprint and the reference too.
        with thread_pools().limit(limits=1), np.errstate(all="ignore"), console.announcing_compilation():
            built = job.build_problem()
            self.problem = isolated(built)
            _check_at_start(self.problem, job.problem_name)
        if (x_star := job.settings.reference.x_star) is not None:
            self.problem = replace(self.problem, x_star=given_point(self.problem, x_star, "reference.x_star"))
        self.fingerprint = fingerprint(self.problem.loss, self.problem.regulariser, self.problem.x0)
        recipe = recipe_of(built)
        self.unread_keys = recipe.unread if recipe else {}

    def save(self, *, is_trusted: bool = True) -> SavedInstance:
        """Return what another process needs to use this reference. Unless `is_trusted`, it proves the bounds again."""
        reference = self._keeper.save(is_trusted=is_trusted)
        return SavedInstance(self.fingerprint, self._sample_values(), self.unread_keys, reference)

    def restore(self, saved: SavedInstance) -> None:
        """Take over the reference that another process found, if that process had the same problem."""
        if saved.reference and saved.fingerprint == self.fingerprint:
            self._keeper.restore(saved.reference)

    def store_problem_if_slow(self, path: Path) -> None:
        """Write a packaged problem to a file if it was slow to build, so that a worker need not build it again."""
        if self._is_packaged and self._build_seconds > _SLOW_BUILD_SECONDS:
            store_problem(self.problem, path)

    def _sample_values(self) -> str | None:
        if self._samples is None and not self._is_packaged:
            self._samples = sample_values(self.problem)
        return self._samples

    @property
    def reference(self) -> Reference:
        """The optimal value F* with its lower bound. The first access computes or loads it, and prints it."""
        is_new = not self._keeper.has_reference_for(self.goal)
        try:
            reference = self._keeper.reference(self.goal)
        finally:
            if is_new and self.publish:
                self.publish(self.save())
        return reference if self._start_value is None else replace(reference, start_value=self._start_value)

    def set_goal(self, job: Job) -> None:
        """Make later accesses to `reference` return one that is accurate enough for this job."""
        settings = job.settings
        self.goal = Goal(settings.reference.tol, settings.stop.tol, settings.reference.max_seconds)

    def new_improver(self, reference: Reference) -> Improver | None:
        """Return the object that improves the reference from a run's iterates, or None if the problem has no F*."""
        return self._keeper.new_improver(self.goal, reference)

    def accept_improvement(self, improved: Reference) -> ReferenceRecord:
        """Use and cache the reference that a run has improved, and return what that run's run.json should say of it."""
        record = self._keeper.accept_improvement(improved, self.goal)
        if self.publish:
            self.publish(self.save(is_trusted=False))
        return record

    def fault(self, suspicion: Suspicion) -> str | None:
        """Return a description of an error in the user's own terms, or None. `suspicion` selects the checks to run."""
        return self._keeper.fault(suspicion)

    @property
    def optimum(self) -> Array | None:
        """The minimiser, if the reference has already been computed and has a bound. Otherwise None."""
        return self._keeper.known_minimiser

    def started_at(self, x: Array) -> "Instance":
        """Return a copy of the instance whose starting point is x. The copy shares its reference and fingerprint."""
        moved = copy.copy(self)
        moved.problem = replace(self.problem, x0=x)
        moved._start_value = finite_objective(isolated(self.problem), x)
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
            known_values.append((reference.x, reference.value))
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
        return self._keeper.describe(self.goal)


def _check_at_start(problem: Problem, problem_name: str) -> None:
    """Raise InputError unless F can be evaluated at the starting point, and is finite there."""
    try:
        _check_output_shapes(isolated(problem))
        start_value = finite_objective(isolated(problem), problem.x0)
    except Exception as error:
        raise InputError(f"Evaluating F at the starting point failed: {describe_exception(error)}") from error
    if not math.isfinite(start_value):
        raise InputError(f"F is {start_value} at the starting point of problem={problem_name}. It must be finite.")
    require_start_in_set(isolated(problem))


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
