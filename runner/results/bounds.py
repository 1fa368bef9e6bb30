"""The curves that convergence theorems give, with their labels: upper bounds, rates and lower bounds.

An upper bound has known constants, and is stored as a column of the trace. A rate is a statement of the form O(1/kᵖ) in
the iteration number k. Its constant is unknown, so only its slope on logarithmic axes has a meaning.

The floor is the error below which the reference is too inaccurate to measure a run.
"""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from optrun.runner.results.columns import BOUNDS, ERRORS, RELATIVE_ERROR
from optrun.runner.results.curves import Curve
from optrun.runner.results.notes import Note
from optrun.runner.results.series import Series
from optrun.runner.results.text import as_label, as_plain
from optrun.runner.results.traces import reference_of, thinned_trace
from optrun.runner.storage.files import PICTURES_FILE
from optrun.runner.storage.record import TheoryRecord
from optrun.runner.storage.runs import Run, stored_arrays

LOWER_BOUND_LABEL = "Lower bound for first-order methods"

_RATE_LINE_CLEARANCE = 1.5  # the factor by which the line of a rate is raised, so that it does not touch the curve
_MAX_FORMULA_LENGTH = 15  # in characters, for a legend that has several solvers
_RATE_FORMULAS: dict[float, str] = {0.5: "1/√k", 1: "1/k", 2: "1/k²"}
# For each symbol in the bounds of optrun's own solvers, the definition that a reader needs.
_SYMBOL_DEFINITIONS = {
    "R": "R = ‖x⁰ − x*‖",
    "t": "t is the step",
    "L": "L is the Lipschitz constant",
    "μ": "μ is the strong convexity",
    "κ": "κ = L/μ",
    "D": "D is the Bregman divergence from x⁰ to x*",
    "Δ₀": "Δ₀ = F(x⁰) − F*",
    "ω": "ω(τ) = τ − log(1 + τ), λ is the Newton decrement",
    "/m²": "2m is the self-concordance constant",
    "e²": "e is the previous iterate's distance to x*",
    "σ²": "σ² is the variance of a step's gradient at x*, j counts steps",
    "αⱼ": "Lⱼ and αⱼ are the curvature and the step of iteration j",
    "M/": "M is the Lipschitz constant of ∇²f",
}


def upper_bound_curve(runs: Sequence[Run], x: str, y: str, floor: float) -> Curve | None:
    """Return the theorem's bound on column y against column x, or None if there is no bound above the floor.

    The runs differ only in their seeds. If there are several, the result is the greatest of their bounds.
    """
    if BOUNDS.get(y) not in thinned_trace(runs[0]):
        return None
    curves = []
    for run in runs:
        columns = thinned_trace(run)
        bounds = columns[BOUNDS[y]] / _divisor(run, y)
        is_shown = (bounds > floor) & np.isfinite(bounds)
        if not is_shown.any():
            return None
        curves.append(Curve(columns[x][is_shown], bounds[is_shown]))
    grid = min(curves, key=lambda curve: curve.x[-1]).x
    logarithms = [np.interp(grid, curve.x, np.log(curve.y)) for curve in curves]
    return Curve(grid, np.exp(np.max(logarithms, axis=0)))


def rate_curve(run: Run, y: str, curve: Curve) -> Curve | None:
    """Return C/kᵖ with a constant C that puts it just above the run's curve, or None if the solver states no rate."""
    exponent = _rate_exponent(run, y)
    curve = curve.only(np.flatnonzero(curve.x > 0))
    if not exponent or len(curve.x) < 2:
        return None
    constant = _RATE_LINE_CLEARANCE * np.max(curve.y * curve.x**exponent)
    return Curve(curve.x, constant / curve.x**exponent)


def lower_bound_curve(run: Run, x: str, y: str) -> Curve | None:
    """Return the least error after k gradient calls of any method whose iterates stay in the span of its gradients.

    This bound is known only for Nesterov's worst-case function. For any other problem the result is None.
    """
    if y not in ERRORS or x not in ("iteration", "n_grad") or run.record.problem != "worst_function":
        return None
    bounds = stored_arrays(run, PICTURES_FILE).get("span_bound")
    if bounds is None:
        return None
    return Curve(np.arange(len(bounds)), bounds / _divisor(run, y))


def _divisor(run: Run, y: str) -> float:
    """Return the number that converts a stored bound, which is absolute, to the units of column y."""
    return reference_of(run).scale if y == RELATIVE_ERROR else 1.0


def _rate_exponent(run: Run, y: str) -> float | None:
    """Return the p of the rate O(1/kᵖ) that the solver states for column y, if it states one."""
    return run.record.convergence_rates.get(y.removeprefix("relative_"))


def bound_formula(series: Series, y: str) -> str:
    """Return the formula of the upper bound on column y, or the empty string if at most a rate is known."""
    theory = series.runs[0].record.theory or TheoryRecord()
    if y in ("distance", "local_distance"):
        # `quadratic` is the bound in a phase of quadratic convergence, and `contraction` the q in ‖xᵏ − x*‖ ≤ qᵏR.
        return theory.quadratic or f"{theory.contraction or 'q'}ᵏR"
    if y in ERRORS:
        return theory.bound or ""
    return ""


def _formula_in_legend(series: Series, y: str, is_alone: bool) -> str:
    """Return the formula of a bound, or the empty string if it is too long for a legend of several solvers."""
    formula = bound_formula(series, y)
    is_short = len(as_plain(as_label(formula))) <= _MAX_FORMULA_LENGTH
    return formula if is_alone or is_short else ""


def bound_label(series: Series, y: str, is_alone: bool = False) -> str:
    """Return the legend's text for the bound or the rate of a series.

    Args:
        series: The series to which the bound applies.
        y: The column that is bounded.
        is_alone: Whether the chart has no other series. The label then has the whole formula, and no solver's name.
    """
    run = series.runs[0]
    if bound_formula(series, y):
        theory = run.record.theory
        label = "bound in expectation" if theory and theory.in_expectation else "bound"
        if formula := _formula_in_legend(series, y, is_alone):
            label += f": {as_label(formula)}"
    else:
        exponent = _rate_exponent(run, y) or 0
        label = f"rate: slope of {_RATE_FORMULAS.get(exponent, f'1/k^{exponent:g}')}"
    return label[0].upper() + label[1:] if is_alone else f"{series.name} {label}"


def symbol_notes(bounded: Iterable[tuple[Series, str]], is_alone: bool) -> list[Note]:
    """Return the note that defines the symbols in the labels of some bounds, each given by its series and column.

    The formulas of users' solvers are left out, because their symbols may mean something else.
    """
    formulas = " ".join(
        _formula_in_legend(series, y, is_alone) for series, y in bounded if series.runs[0].record.has_packaged_solver
    )
    # L and Lⱼ are different symbols.
    definitions = [text for symbol, text in _SYMBOL_DEFINITIONS.items() if re.search(f"{symbol}(?!ⱼ)", formulas)]
    return [Note("symbols", ", ".join(definitions))] if definitions else []
