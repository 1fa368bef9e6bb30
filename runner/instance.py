"""A built problem with its fingerprint and reference, kept while consecutive jobs share it."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from time import perf_counter
from typing import Any

import numpy as np

from optrun.problems.capabilities import is_packaged
from optrun.problems.core import Array, InputError
from optrun.problems.instances.given_start import moved_inside
from optrun.problems.isolation import isolated
from optrun.problems.losses.samples import SampleLoss
from optrun.problems.problem import Problem, finite_objective
from optrun.problems.support.fingerprint import fingerprint
from optrun.problems.support.memo import kept_data, setting
from optrun.problems.support.shared_keys import recipe_of
from optrun.runner.checks.causes import Suspicion, fault_in_own_terms
from optrun.runner.config.job import Job
from optrun.runner.config.targets import describe_exception
from optrun.runner.console import Console
from optrun.runner.measuring.metrics import COMBINED, STATIONARITY
from optrun.runner.measuring.reference import Evidence, NoOptimum, Reference, shortfall, without_optimum
from optrun.runner.provenance import arithmetic_for, thread_pools
from optrun.runner.references.cache import obtain_reference
from optrun.runner.references.search import solve_for_reference
from optrun.solvers import Auto


def _require_answers_like_x(problem: Problem) -> None:
    """A user's arrays may broadcast, as a column of targets does, and F is then quietly another function."""
    f, x = problem.loss, problem.x0
    for term in (term for term in (f, problem.regulariser) if not is_packaged(type(term))):
        if (value := term.value(x)) is None or np.size(value) != 1:
            given = "None" if value is None else f"an array of the shape {np.shape(value)}"
            raise InputError(f"the value of {type(term).__name__} is {given}, and must be one number.")
    if not is_packaged(type(f)) and np.shape(gradient := f.gradient(x)) != x.shape:
        hint = "Does it lack a `return`?" if gradient is None else "Is one of its vectors a column, of shape (n, 1)?"
        raise InputError(
            f"the gradient of {type(f).__name__} has the shape {np.shape(gradient)}, where x has the shape {x.shape}. "
            + hint
        )


class Instance:
    def __init__(self, job: Job, console: Console, nearby: Array | None = None) -> None:
        """`nearby` is the minimiser of a like problem, from which the search for this one's may set out."""
        self.nearby = nearby
        self.key, self.settings, self.console = job.problem_key, job.settings, console
        # The same bits whatever `threads` is, so that one fingerprint and one reference serve.
        with thread_pools().limit(limits=1), np.errstate(all="ignore"), console.announcing_compilation():
            # Only copies of this problem are evaluated, so it never holds a cache that a solver could read.
            self.problem = isolated(built := job.build_problem())
            try:
                _require_answers_like_x(isolated(self.problem))
                start = finite_objective(isolated(self.problem), self.problem.x0)
            except Exception as error:
                raise InputError(f"Evaluating F at the starting point failed: {describe_exception(error)}") from error
        if not math.isfinite(start):
            raise InputError(f"F is {start} at the starting point of problem={job.problem_name}. It must be finite.")
        self.fingerprint = fingerprint(self.problem.loss, self.problem.regulariser, self.problem.x0)
        self.unread_keys = recipe.unread if (recipe := recipe_of(built)) else {}
        self.reference_was_cached = False
        self.spoilt_by: str | None = None
        self._failure: InputError | None = None
        self._faults: dict[Suspicion, str | None] = {}
        if source := self.problem.source:
            console.say_once(f"data: {source.name}: {'; '.join(source.notes)}")
            for warning in source.warnings:
                console.warn(warning)

    @cached_property
    def reference(self) -> Reference:
        if reference := without_optimum(isolated(self.problem)):
            self.console.say_once(
                "reference: NO PROVED OPTIMUM, as the problem is not convex. stop.tol is for the gradient map"
            )
            return reference
        started, say = perf_counter(), self.console.throttled_printer()

        def show(iteration: int, so_far: Reference) -> None:
            width = f"certified to {so_far.width:.1e}" if so_far.certified else "no bound yet"
            seconds = perf_counter() - started
            say(f"  reference: iteration {iteration:,}, F = {so_far.value:.13g}, {width}, {seconds:.0f} s")

        def search(problem: Problem) -> Evidence:
            self.console.detail("reference: computing F* and its certificate")
            if self.nearby is not None and self.nearby.shape == problem.x0.shape:
                problem = replace(problem, x0=moved_inside(problem, self.nearby))
            return solve_for_reference(problem, self.settings.reference, show)

        reference = self._found_by(search)
        origin = "from the cache" if self.reference_was_cached else f"computed in {perf_counter() - started:.2f} s"
        proof = f"certified to {reference.width:.1e}" if reference.certified else "NOT CERTIFIED"
        if reference.certified and reference.trusts:
            proof += f", if {' and '.join(reference.trusts)} can be trusted"
        value = f"{reference.value:.13g}"
        if reference.is_zero and reference.value:
            value = f"{reference.value:.1e}, which is zero to rounding"
        self.console.say_once(f"reference: F* = {value}, {proof}", f" ({origin})")
        if warning := shortfall(reference, self.settings.stop.tol):
            self.console.warn(warning)
        return reference

    def _found_by(self, search: Callable[[Problem], Evidence]) -> Reference:
        """A failure is kept, so that the other solvers of a sweep need not wait for it again."""
        if self._failure:
            raise self._failure
        try:
            with arithmetic_for(self.settings.threads, Auto(), self.problem):
                reference, self.reference_was_cached = obtain_reference(
                    isolated(self.problem), self.fingerprint, self.settings.reference, search
                )
        except MemoryError as error:  # not kept, as there may be enough memory for the next job
            raise InputError(f"{describe_exception(error)} while computing the reference F*") from error
        except Exception as error:
            reason = self.fault(Suspicion.CERTIFICATE) or describe_exception(error)
            self._failure = InputError(f"the problem has no reference F*, so no solver ran: {reason}")
            raise self._failure from error
        if cause := self.fault(
            Suspicion.CERTIFICATE if shortfall(reference, self.settings.stop.tol) else Suspicion.NONE
        ):
            return replace(reference, lower_bound=-math.inf, obstacle=cause, proof_failed=True)
        return reference

    def fault(self, suspicion: Suspicion) -> str | None:
        """What the checks find wrong with the user's own terms."""
        if suspicion not in self._faults:
            self._faults[suspicion] = fault_in_own_terms(self.problem, suspicion)
        return self._faults[suspicion]

    @property
    def optimum(self) -> Array | None:
        """The reference's minimiser, if that has been found and proved."""
        reference = vars(self).get("reference")
        return reference.evidence.x if reference and reference.certified else None

    def started_at(self, x: Array) -> "Instance":
        """The same problem, with the same reference, from another start."""
        started = copy.copy(self)
        started.problem = replace(self.problem, x0=x)
        started.reference = replace(self.reference, start_value=finite_objective(isolated(self.problem), x))
        return started

    def require_unchanged(self, culprit: str | None = None) -> None:
        """A user's terms may keep data where no flag can guard them, such as in a module. F then tells."""
        if culprit is None and self.spoilt_by is None:
            return
        reference, objective = self.reference, partial(finite_objective, isolated(self.problem))
        known = [(self.problem.x0, reference.start_value)]
        if not (isinstance(reference, NoOptimum) or self.problem.form().constraints):
            known.append((reference.evidence.x, reference.value))
        with np.errstate(all="ignore"):
            is_intact = all(
                math.isclose(objective(x), value, rel_tol=1e-12, abs_tol=reference.rounding) for x, value in known
            )
        if not is_intact:
            self.spoilt_by = self.spoilt_by or culprit
            raise InputError(
                f"solver={self.spoilt_by} changed the problem's data, so F is no longer the function whose minimum was "
                "found. A solver must work on a .copy()"
            )

    @property
    def _shape(self) -> tuple[int, ...]:
        """Samples by features for a linear model, and else that of x."""
        problem = self.problem
        if isinstance(problem.loss, SampleLoss):
            return len(problem.loss.b), problem.loss.A.shape[1] - problem.has_intercept
        return problem.x0.shape

    def describe_data(self) -> dict[str, Any]:
        source = self.problem.source
        return {
            "fingerprint": self.fingerprint,
            "source": source and vars(source),
            "shape": self._shape,
            **({"title": self.problem.title} if self.problem.title else {}),
            **self.problem.facts,
        }

    def describe_reference(self) -> dict[str, Any]:
        reference = self.reference
        description = {
            "value": reference.value,
            "lower_bound": reference.lower_bound,
            "certified": reference.certified,
            "obstacle": reference.obstacle,
            "trusts": reference.trusts,
            "scale": reference.scale,
            "scale_kind": reference.scale_kind,
            "width": reference.width,
            "out_of_time": math.isfinite(reference.evidence.cut_short_at),
            "cached": self.reference_was_cached,
        }
        if isinstance(reference, NoOptimum):
            description["error"] = STATIONARITY
        elif self.problem.form().constraints:
            description["error"] = COMBINED
        self.reference_was_cached = True  # for the next job that shares it
        return description


class Instances:
    """Holds the last instance only: a large one may fill most of the memory."""

    def __init__(self, console: Console, *, on_a_path: bool = False) -> None:
        """On a path, each search for a reference starts from the minimiser of the problem before."""
        self.console, self.on_a_path = console, on_a_path
        self.last: Instance | None = None
        self.data_key: str | None = None
        self.data: dict[Any, Any] = {}

    def of(self, job: Job) -> Instance:
        if self.last is None or self.last.key != job.problem_key:
            # Data are kept beside the problem only once they prove to be wanted again, as along a sweep of ρ.
            is_same = job.data_key is not None and job.data_key == self.data_key
            is_same &= not (self.last and self.last.spoilt_by)
            nearby = self.last.optimum if self.last and self.on_a_path else None
            self.last, self.data_key, self.data = None, job.data_key, self.data if is_same else {}
            with setting(kept_data, self.data if is_same else None):
                self.last = Instance(job, self.console, nearby)
        return self.last

    def clear(self) -> None:
        self.last, self.data = None, {}
