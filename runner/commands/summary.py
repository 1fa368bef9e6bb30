"""Print the summary of a finished run, and the warnings that its record calls for.

In the printed text, F is the objective, F* its minimum and x* the reference's minimiser.
"""

from optrun.runner.console import Console
from optrun.runner.measuring.judging import NO_GAIN
from optrun.runner.measuring.metrics import COMBINED, STATIONARITY
from optrun.runner.results.columns import SCALES
from optrun.runner.results.text import format_cost
from optrun.runner.storage.record import Row, RunRecord, TheoryRecord
from optrun.runner.storage.runs import Run
from optrun.runner.storage.trace import COUNTS, RESERVED

STATUS_STYLES = {"converged": "green", "diverged": "bold red", "failed": "bold red", "skipped": "dim"}

_COUNT_NAMES = {
    "n_func": "function",
    "n_grad": "gradient",
    "n_hess": "Hessian",
    "n_prox": "prox",
    "n_inner": "inner",
    "n_product": "product",
}


def total_costs(record: RunRecord) -> Row:
    """Return the last row of the trace plus the cost of any unfinished iteration, or {} if there is no trace."""
    if not record.final:
        return {}
    return record.final | (record.spent or {})


def describe_methods(record: RunRecord) -> str:
    """Return the end of a status line, which lists the methods that ran. It is empty if the solver named none."""
    return f", using {', then '.join(record.methods)}" if record.methods else ""


def show_summary(run: Run, console: Console) -> None:
    """Print the status of a run, its costs and its accuracy, and then any warnings."""
    record = run.record
    console.say(
        f"\n{record.solver} on {record.problem}: {record.status} ({record.message}){describe_methods(record)}",
        STATUS_STYLES.get(record.status, "yellow"),
    )
    if record.final:
        for name, text in _summary_lines(record).items():
            if text:
                console.say(f"  {name:<14} {text}")
    show_warnings(run, console)


def _summary_lines(record: RunRecord) -> dict[str, str | None]:
    """Return the text of each line of the summary, by its heading. A line that does not apply is None."""
    final = total_costs(record)
    # The metrics are the columns that optrun does not itself reserve, count or derive for its stopping test.
    metrics = {
        name: f"{value:.4g}"
        for name, value in final.items()
        if name not in (*RESERVED, *COUNTS, COMBINED) and value is not None
    }
    return {
        "iterations": format_cost("iteration", final["iteration"]),
        "time": format_cost("time", final["time"]) + _describe_repeats(record),
        "counts": _describe_counts(record, final),
        "objective": "not finite" if final["objective"] is None else f"F = {final['objective']:.13g}",
        "suboptimality": _describe_suboptimality(record),
        "answer": _describe_distance(record),
        **metrics,
        "order": record.order,
        "theory": _describe_theory(record.theory) if record.theory else None,
    }


def _describe_repeats(record: RunRecord) -> str:
    """Return the number and the range of the timings, or "" if the run was timed once."""
    shortest, longest = record.final_value("time_min"), record.final_value("time_max")
    if shortest is None:
        return ""
    time_range = f"from {format_cost('time', shortest)} to {format_cost('time', longest)}"
    return f" (the median of {record.repeats.count}, {time_range})"


def _describe_counts(record: RunRecord, final: Row) -> str:
    if final["n_grad"] is None:
        return "unknown"
    counts = [
        f"{format_cost(column, final[column])} {name}" for column, name in _COUNT_NAMES.items() if final.get(column)
    ]
    text = ", ".join(counts) if counts else "none"
    return f"{text} (INCOMPLETE)" if record.uncounted_matrices else text


def _describe_suboptimality(record: RunRecord) -> str:
    """Return the last relative error in F, or the accuracy of F* if the error is smaller than that."""
    reference, error = record.reference, record.final_value("relative_suboptimality")
    if reference is None or reference.error_column == STATIONARITY:  # a nonconvex problem has no known F*
        return "unknown, as no optimum is proved"
    if error is None:
        return "not finite"
    unit = "relative"
    if reference.scale_kind != "optimum":
        unit = f"relative to {reference.scale:.4g}, {SCALES[reference.scale_kind].words}, as F* is zero"
    if reference.kind == "none":
        return f"{error:.2e} ({unit}), from the best value found"
    if error > reference.floor:
        return f"{error:.2e} ({unit})"
    certified = "certified" if reference.certified else "locally certified"
    return f"below {reference.floor:.1e}, the accuracy to which F* is {certified} ({unit})"


def _describe_distance(record: RunRecord) -> str | None:
    """Return the relative distance from the last iterate to x*, with a warning if the status hides a large distance."""
    closeness = record.closeness
    if closeness is None or closeness.relative_distance is None:
        return None
    text = f"‖x − x*‖ is {closeness.relative_distance:.1e} of ‖x*‖"
    status_suggests_accuracy = record.status in ("converged", "stalled")
    if not (closeness.is_far and status_suggests_accuracy):
        return text
    if worst := closeness.worst:
        text += f", and the coefficient of {worst.name} is {worst.value:.4g}, where x* has {worst.optimum:.4g}"
    return f"x is STILL FAR from x*: {text}. Unless there are several minimisers, run again with a lower stop.tol"


def _describe_theory(theory: TheoryRecord) -> str:
    if theory.in_expectation:
        return f"{_inequalities(theory)} in expectation"
    if theory.broken_at:
        return f"{_inequalities(theory)} was BROKEN"
    return f"{_inequalities(theory)} held"


def _inequalities(theory: TheoryRecord) -> str:
    """Return the bounds that the solver claimed. In the quadratic bound, e⁺ is ‖xᵏ⁺¹ − x*‖."""
    inequalities = []
    if theory.bound:
        left_side = "the best F − F*" if theory.on_best else "F − F*"
        inequalities.append(f"{left_side} ≤ {theory.bound}")
    if theory.quadratic:
        inequalities.append(f"e⁺ ≤ {theory.quadratic}")
    return " and ".join(inequalities)


def show_warnings(run: Run, console: Console) -> None:
    """Print a warning for each reason why the run's curve, counts or times may mislead."""
    record, solver = run.record, run.record.solver
    if record.fault:
        console.warn(f"A mistake in the problem may be why {solver} did not converge as it should: {record.fault}.")
    if record.repeats.differ_at:
        console.warn(
            f"{solver} gave other iterates from iteration {record.repeats.differ_at} when it was repeated, so it was "
            "not timed again. Does it keep state between runs, or draw random numbers without the parameter `seed`?"
        )
    if NO_GAIN in record.message:  # the run never improved on its starting point
        console.warn(f"{solver} {record.message}. Its step size may be far too large or too small.")
    if record.moved_without_counts:
        console.warn(
            f"{solver} took steps, but none of its work was counted, so it is left out of the plots against "
            "oracle calls. Call the methods of problem.loss and problem.regulariser, or report the work with "
            "problem.meter.charge(grad=…)."
        )
    if record.uncounted_matrices:
        console.warn(
            f"{solver} uses {record.uncounted_matrices} directly, and optrun cannot count that work, so its counts are "
            "marked as incomplete. In each iteration that does such work, call problem.meter.charge(grad=…) with the "
            "number of full gradients that it equals, which may be 0. For other work, use prox=, func=, hess= or "
            "product=."
        )
    if record.theory and record.theory.broken_at:
        console.warn(
            f"{solver} BROKE ITS BOUND {_inequalities(record.theory)} at iteration {record.theory.broken_at}. The "
            f"solver, the problem or one of its constants is wrong: do not publish this curve ({run.folder})."
        )
