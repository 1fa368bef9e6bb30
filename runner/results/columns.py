"""The names of the columns of a trace, and the definition of the error to which tolerances apply.

F is the objective, F* its minimum, xᵏ the iterate number k and x⁰ the starting point. A cost is a column that measures
work, such as the time or the number of gradient calls.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from optrun.problems.core import InputError
from optrun.problems.support.checking import did_you_mean
from optrun.runner.config.schema import Plot
from optrun.runner.measuring.metrics import COMBINED, INFEASIBILITY, METRICS, OPTIONAL, STATIONARITY
from optrun.runner.results.text import as_label, literal
from optrun.runner.storage.record import ReferenceRecord
from optrun.runner.storage.trace import RESERVED

RELATIVE_ERROR = "relative_suboptimality"
# The columns that hold F(xᵏ) − F*, with and without a divisor.
ERRORS = (RELATIVE_ERROR, "suboptimality")
# For each column that a convergence theorem can bound, the column that holds the bound.
BOUNDS = dict.fromkeys(ERRORS, "bound") | {name: f"{name}_bound" for name in ("distance", "local_distance")}

# The label of each cost on an axis. An epoch is one pass over the data, and equals one call of the full gradient.
COST_NAMES = {
    "iteration": "iterations",
    "time": "time (s)",
    "n_prox": "prox calls",
    "n_grad": "gradient calls",
    "n_func": "function calls",
    "n_hess": "Hessians",
    "n_inner": "inner iterations",
    "n_product": "operator products",
    "epoch": "epochs",
}
_SHORT_COST_NAMES = COST_NAMES | {
    "time": "time",
    "n_grad": "gradients",
    "n_func": "values of f",
    "n_inner": "inner steps",
    "n_product": "products",
}


class Scale(NamedTuple):
    """A divisor of the relative error: its formula, and its description in words."""

    divisor: str
    words: str


# The divisors that replace |F*| if F* is zero, by `ReferenceRecord.scale_kind`.
# "start" occurs only in runs stored in formats 1 and 2 of run.json.
SCALES = {
    "constant": Scale("F(constant)", "the loss of the best constant model"),
    "origin": Scale("F(0)", "F at the origin"),
    "ones": Scale("F(1, …, 1)", "F where every entry of x is 1"),
    "unit": Scale("", "because the data give F no natural scale"),
    "start": Scale("(F(x⁰) − F*)", "F(x⁰) − F*"),
}

_INFEASIBILITY_DEFINITION = (
    "The infeasibility is the largest relative distance of any Lx from the set to which it is constrained; "
    "for Ax = b it is ‖Ax − b‖ / ‖b‖."
)


@dataclass(frozen=True)
class ErrorMeasure:
    """The error to which `stop.tol`, the tolerances of tables and the rankings apply."""

    column: str
    """The column of the trace that holds the error."""
    name: str
    formula: str
    definition: str
    """Whole sentences that define the error for a reader."""


def error_measure(references: Sequence[ReferenceRecord]) -> ErrorMeasure:
    """Return the error of a problem, given the references of its runs."""
    column = references[0].error_column if references else RELATIVE_ERROR
    formula = column_label(column, Plot(), references)
    if column == STATIONARITY:
        definition = (
            f"The problem is not convex, so the error is {formula}, where G is the gradient mapping. "
            "G is zero at a stationary point, which need not be a minimiser."
        )
        return ErrorMeasure(column, "relative gradient mapping", formula, definition)
    if column == COMBINED:
        definition = f"The iterates meet the constraints only in the limit, so the error is {formula}."
        return ErrorMeasure(column, "combined error", formula, f"{definition} {_INFEASIBILITY_DEFINITION}")
    definition = f"The error is the relative suboptimality (F(xᵏ) − F*) / {_divisor(references) or '1'}."
    return ErrorMeasure(column, "relative suboptimality", formula, definition)


def is_users_column(name: str) -> bool:
    """Return whether a column of this name can come only from a user's solver or metric."""
    return name not in (*RESERVED, *COST_NAMES, *METRICS, INFEASIBILITY, COMBINED)


def cost_name(cost: str) -> str:
    """Return the words for one of optrun's costs, or for a cost that a solver records, without a unit."""
    return COST_NAMES.get(cost, cost.replace("_", " ")).removesuffix(" (s)")


def short_cost_name(cost: str) -> str:
    """Return the name of a cost in the heading of a table, without a unit."""
    return _SHORT_COST_NAMES.get(cost, cost.replace("_", " "))


def column_label(column: str, plot: Plot, references: Sequence[ReferenceRecord] = ()) -> str:
    """Return the label of a column on an axis.

    Args:
        column: The name of a column of the trace.
        plot: The settings, whose `labels` may rename the column.
        references: The references of the runs on the axis. They decide the divisor of a relative error, and whether
            the trace holds F(xᵏ) − F* or its absolute value.
    """
    if plot.labels and column in plot.labels:
        return as_label(plot.labels[column])
    if references and column in (*ERRORS, COMBINED):
        return _error_formula(column, references)
    if column in COST_NAMES:
        return COST_NAMES[column]
    return METRICS[column].label if column in METRICS else literal(column.replace("_", " "))


def _error_formula(column: str, references: Sequence[ReferenceRecord]) -> str:
    # An infeasible iterate can have F(xᵏ) < F*, so the trace of a constrained problem holds the absolute difference.
    is_absolute = any(reference.error_column == COMBINED for reference in references)
    formula = "|F(xᵏ) − F*|" if is_absolute else "F(xᵏ) − F*"
    divisor = _divisor(references)
    if divisor and column != "suboptimality":
        formula = f"{formula} / {divisor}" if is_absolute else f"({formula}) / {divisor}"
    return f"max({formula.replace('(xᵏ)', '')}, infeasibility)" if column == COMBINED else formula


def _divisor(references: Sequence[ReferenceRecord]) -> str:
    """Return the formula of the divisor of relative errors, or the empty string if that divisor is 1."""
    kinds = {reference.scale_kind for reference in references}
    if kinds <= {"optimum"}:
        return "|F*|"
    return SCALES[kinds.pop()].divisor if len(kinds) == 1 else "scale of F"


def require_columns(plot: Plot, stored: Iterable[str]) -> None:
    """Raise InputError if a plot setting names a column that is neither stored nor derived from stored ones."""
    known = list(dict.fromkeys([*stored, "epoch"]))
    if plot.against:
        known.append("coefficients")
    for key, names in (("x", plot.x or ()), ("y", plot.ys)):
        for name in names:
            if name in known:
                continue
            hint = f"Run again with metrics=[{name}]." if name in OPTIONAL else did_you_mean(name, known, "columns")
            raise InputError(f"plot.{key}: these runs have no column {name}. {hint}")
    costs = [*COST_NAMES, *filter(is_users_column, known)]
    for key, cost in (("rank", plot.rank), ("select", plot.select)):
        if cost is not None and cost not in costs:
            raise InputError(f"plot.{key}: these runs have no cost called {cost}. {did_you_mean(cost, costs, 'costs')}")
