"""optrun worst-case solver=NAME steps=N: the tight worst case of a method, beside the bound that it states."""

import dataclasses
import importlib.util
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from optrun.problems.core import InputError
from optrun.problems.support.checking import checked_arguments
from optrun.problems.support.parameters import BelowOne, Count
from optrun.runner.config.headers import solver_header
from optrun.runner.config.hydra_bridge import Composer, parse_overrides
from optrun.runner.config.job import Job
from optrun.runner.config.overrides import key_of
from optrun.runner.config.planning import make_plan
from optrun.runner.console import Console
from optrun.runner.figures import captions
from optrun.runner.figures.axes import linear_ticks, log_ticks
from optrun.runner.figures.looks import assign_looks
from optrun.runner.figures.names import settings_in_words
from optrun.runner.figures.style import figure_file, sized
from optrun.runner.figures.text import as_label, literal, number
from optrun.runner.storage import files
from optrun.runner.worst_case.estimation import ACCURACY, ProblemClass, stated_bound, worst_case


@dataclass(frozen=True)
class _Keys:
    steps: Count = 10
    g: bool = True
    mu: BelowOne = 0.0


def show_worst_case(composer: Composer, overrides: Sequence[str], out: Path | None, console: Console) -> bool:
    """Whether the stated bound, if there is one, is nowhere below the worst case."""
    if not importlib.util.find_spec("PEPit"):
        raise InputError(
            "Worst cases need PEPit: install the extra `theory`, as with pip install '.[theory]' in a clone."
        )
    own = [each for each in overrides if key_of(each) in ("steps", "g", "mu")]
    rest = [each for each in overrides if each not in own]
    if others := [each for each in rest if not key_of(each).startswith(("solver", "plot.", "label"))]:
        raise InputError(f"{others[0]} does not apply. A worst case takes solver and plot keys, steps, g and mu.")
    if any(each.is_sweep_override() for each in parse_overrides(list(overrides))):
        raise InputError("optrun worst-case takes one value for each key, not a sweep.")
    plan = make_plan(composer, rest)
    keys = _Keys(**checked_arguments(_Keys, {each.key_or_group: each.value() for each in parse_overrides(own)}, ""))
    job, kind, folder = plan.jobs["."], ProblemClass(keys.g, keys.mu), out or plan.folder

    rows, statement, broken, rough = [], "", [], []
    for k in range(1, keys.steps + 1):
        solver = job.build_solver()
        if getattr(solver, "horizon", k) is None:  # a method that is tuned to its last step is told of each
            solver = dataclasses.replace(solver, horizon=k)
        estimate, iterates = worst_case(solver, kind, k)
        statement, bound = stated_bound(solver, kind, iterates)
        rows.append((k, estimate.value, bound))
        if estimate.value > bound + estimate.tolerance:
            broken.append(k)
        note = ""
        if estimate.is_rough:
            rough.append(k)
            note = f"   inaccurate: ± {estimate.error:.1g}"
        console.say_once(f"{job.solver_name}, on {_in_words(kind)}\n{'k':>4} {'worst F − F*':>14} {'stated bound':>14}")
        console.say(f"{k:>4} {estimate.value:>14.6g} {bound:>14.6g}".replace("nan", "  –") + note)

    with files.reporting_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
    with files.atomic_write(folder / "worst_case.csv") as file:
        lines = (",".join("" if math.isnan(cell) else f"{cell:.7g}" for cell in row) + "\n" for row in rows)
        file.write("".join(["iteration,worst_case,stated_bound\n", *lines]).encode())
    if rough:
        console.warn(
            f"The program was solved inaccurately at k = {', '.join(map(str, rough))}: those values are rough."
        )
    if any(math.isinf(worst) for _, worst, _ in rows):
        console.warn("Some worst cases are infinite: a method must start from x0 and, with a g, report a prox of g.")
    if any(math.isnan(worst) for _, worst, _ in rows):
        console.warn(f"Some worst cases are unknown: they are below {5 * ACCURACY:g}, or their program was not solved.")
    if job.settings.plot.enabled and any(math.isfinite(worst) for _, worst, _ in rows):
        _draw(np.array(rows).T, statement, bool(broken), rough, job, kind, folder / "worst_case")
    if broken:
        console.warn(f"The stated bound {statement} is FALSE: at k = {broken[0]} some problem does worse.")
    console.say(f"files: {folder}")
    return not broken


def _in_words(kind: ProblemClass) -> str:
    return f"convex {'f + g' if kind.g else 'f'} with L = R = 1" + f" and μ = {number(kind.mu)}" * bool(kind.mu)


def _draw(
    table: Any, statement: str, is_false: bool, rough: list[int], job: Job, kind: ProblemClass, path: Path
) -> None:
    (k, worst, bound), plot, look = table, sized(job.settings.plot), assign_looks([job.solver_name])[0]
    chosen = [key_of(each).removeprefix("solver.") for each in job.overrides if key_of(each).startswith("solver.")]
    name = solver_header(job.solver_name).title if not job.own_code else None
    words = ", ".join([name or literal(job.solver_name), *settings_in_words(job.config["solver"], chosen)])
    entries: list[captions.Entry] = [("Tight worst case", look.keywords())]
    if statement:
        label = f"Stated bound: {as_label(statement)}" + " (FALSE)" * is_false
        entries.append((label, {"color": "black", "linestyle": "--", "linewidth": plot.font_size / 11}))
    with figure_file(path, plot, plot.width * (1 if plot.preset else 0.65), plot.height) as figure:
        axes = figure.subplots()
        for values, (_, keywords) in zip((worst, bound), entries, strict=False):
            axes.plot(k, np.where(np.isfinite(worst), values, np.nan), **keywords)
        axes.set(xlabel="iterations", ylabel="F(xᵏ) − F*", yscale="log")
        low, high = axes.get_ylim()
        log_ticks(axes.yaxis, low, high, 8)
        linear_ticks(axes.xaxis, 10, whole=True)
        title = as_label(plot.title or job.settings.label or "") or f"The worst case of {words}"
        notes = [f"over all {_in_words(kind)}", "R = ‖x⁰ − x*‖, t is the step"]
        if rough:
            notes.append(f"solved inaccurately at k = {', '.join(map(str, rough))}")
        captions.add_heading(figure, title, notes, plot)
        captions.add_legend(figure, entries, plot)
