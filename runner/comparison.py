"""Comparisons from Python: objects in, and tables and figures out."""

import dataclasses
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from optrun.problems.core import InputError
from optrun.problems.problem import Problem
from optrun.problems.support.checking import checked_values
from optrun.runner.config import objects
from optrun.runner.config.hydra_bridge import Composer, parse_overrides
from optrun.runner.config.overrides import key_of, with_paths_quoted
from optrun.runner.config.planning import Grid, Plan, make_plan
from optrun.runner.config.plot_settings import merged_plot_settings
from optrun.runner.config.schema import Plot
from optrun.runner.console import Console
from optrun.runner.figures.style import embedding_fonts
from optrun.runner.report import paper_table, publishing, tables
from optrun.runner.storage.files import atomic_write
from optrun.runner.storage.runs import PathLike, Run

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False)
class Comparison:
    """Stored runs, as `compare` and `load` return them.

    Args:
        runs: A `Run` for each job.
        folder: Where their files are.

    Example:
        >>> result = runner.compare("lasso n=40 p=20", ["ista", "fista"], quiet=True)
        >>> table = result.table(x="n_grad", save="table.tex")
    """

    runs: list[Run] = dataclasses.field(repr=False)
    folder: Path

    @cached_property
    def traces(self) -> "pd.DataFrame":
        """A DataFrame with every iteration of every run, as in `traces.parquet`."""
        return tables.traces(self.runs).to_pandas()

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """A DataFrame with a row for each run, as in `summary.parquet`."""
        return tables.summary(self.runs).to_pandas()

    @cached_property
    def _console(self) -> Console:
        """One for all its figures and tables, so that a warning is given once."""
        return Console(silent=True)

    def plot(self, *, ax: Any = None, save: PathLike | None = None, **keys: Any) -> "Figure":
        """Draw the runs, and return the matplotlib figure. Several problems make a grid.

        Args:
            ax: Your own axes to draw into, one for each panel.
            save: A file to save it to, whose suffix says the format.
            keys: Any keys of `plot.*`, without that prefix.
        """
        figure = publishing.one_figure(self.runs, self._settings(keys), ax, self._console)
        if save is not None:
            with atomic_write(Path(save)) as file, embedding_fonts(figure):
                figure.savefig(file, format=Path(save).suffix[1:] or "png")
        return figure

    def table(self, *, save: PathLike | None = None, **keys: Any) -> "pd.DataFrame":
        """A DataFrame with a row for each curve, as in `table.csv`.

        Args:
            save: A file to save it to: for LaTeX if its name ends in `.tex`, and else as CSV.
            keys: Any keys of `plot.*`, without that prefix. `x` and `y` choose the columns for LaTeX.
        """
        import pandas as pd

        plot = self._settings(keys)
        groups = publishing.presented_groups(self.runs, plot, self._console)
        if save is not None:
            write = paper_table.write_tex if Path(save).suffix == ".tex" else paper_table.write_csv
            write(groups, plot, Path(save))
        return pd.DataFrame(paper_table.rows(groups, plot))

    def _settings(self, keys: dict[str, Any]) -> Plot:
        keys = {key: str(value) if isinstance(value, Path) else value for key, value in keys.items()}
        return merged_plot_settings(self.runs[-1].record.config["plot"], keys)

    def _repr_html_(self) -> str:
        table = self.table().drop(columns=["solver", "time_min", "time_max"])
        return table.dropna(axis="columns", how="all").to_html(index=False, na_rep="", float_format="{:.4g}".format)


def plan_comparison(
    problems: Any, solvers: Any, overrides: Sequence[str], metrics: Any, config_dir: str | None
) -> Plan:
    composer, own_metrics = Composer(config_dir), _metrics(metrics)
    grids = []
    for problem_label, problem in _entries(problems, "problem"):
        node = None if isinstance(problem, str) else objects.problem_node(problem)
        # A packaged problem's config may also set the tolerances that suit it.
        has_config = node and "_target_" in node and node["name"] in composer.options("problem")
        words = [f"problem={node['name']}"] if node and has_config else []
        words = words if node else _words("problem", problem)
        if node and (keys := [each for each in overrides if key_of(each).startswith("problem")]):
            raise InputError(f"{keys[0]} cannot change a problem that is made already. Pass it when you make it.")
        for label, solver in _entries(solvers, "solver"):
            fill = partial(_fill, problem if node else None, node, problem_label, solver, label, own_metrics)
            is_named = isinstance(solver, str)
            grids.append(
                Grid(words + (_words("solver", solver) if is_named else []), fill, () if is_named else ("solver",))
            )
    return make_plan(composer, overrides, multirun=True, grids=grids)


def _entries(given: Any, kind: str) -> Iterator[tuple[str | None, Any]]:
    """One, a list, or a dict by label, whose values may be lists too."""
    if isinstance(given, Mapping | list | tuple):
        if not given:
            raise InputError(f"compare needs at least one {kind}.")
        for label, each in given.items() if isinstance(given, Mapping) else ((None, each) for each in given):
            yield from ((inner if label is None else str(label), one) for inner, one in _entries(each, kind))
    elif kind == "problem" and not isinstance(given, Problem | str):
        raise InputError(f"A Problem or its name comes first, and this is a {type(given).__name__}.")
    elif isinstance(given, type):
        raise InputError(f"{given.__name__} is a class. Pass an object of it: {given.__name__}().")
    else:
        yield None, given


def _words(group: str, text: str) -> list[str]:
    """Such as "ista step_factor=1,2", where a key may also be written in full."""
    name, *keys = [text] if text.endswith(".py") and "=" not in text else shlex.split(text) or [""]
    keys = [
        key if "." in key_of(key) or key_of(key) in ("seed", "threads", "repeats") else f"{group}.{key}" for key in keys
    ]
    return [name if name.startswith(f"{group}=") else f"{group}={name}", *map(with_paths_quoted, keys)]


def _metrics(metrics: Any) -> dict[str, Callable[..., Any] | None]:
    if not isinstance(metrics, Mapping):
        listed = [metrics] if isinstance(metrics, str) or callable(metrics) else metrics or []
        return {
            each if isinstance(each, str) else each.__name__: None if isinstance(each, str) else each for each in listed
        }
    for name, function in metrics.items():
        if not (callable(function) or function == name) or "." in name:
            raise InputError(f"metrics[{name!r}] must be a function of x and the problem, under a name without dots.")
    return {name: function if callable(function) else None for name, function in metrics.items()}


def _fill(
    problem: Problem | None,
    node: dict[str, Any] | None,
    problem_label: str | None,
    solver: Any,
    label: str | None,
    metrics: dict[str, Any],
    config: dict[str, Any],
    overrides: list[str],
) -> dict[str, Any]:
    """Put what is known of the objects into a job's config."""
    made: dict[str, Any] = {"metrics": metrics}
    if node:
        config["problem"], made["problem"] = dict(node), problem
    if not isinstance(solver, str):
        made["solver"] = _configured(solver, overrides)
        config["solver"] = objects.solver_node(made["solver"])
    config["problem"] |= {"_label_": problem_label} if problem_label else {}
    config["label"] = label or config.get("label")
    for name, function in metrics.items():
        path = function and function.__name__ == name and objects.import_path(function)
        config["metrics"] = [*config.get("metrics", []), path or (f".{name}" if function else name)]
    return made


def _configured(solver: Any, overrides: list[str]) -> Any:
    """With the solver.* keys of the overrides; and with the run's seed, if one is given and it has such a field."""
    given = {each.key_or_group: each.value() for each in parse_overrides(overrides)}
    keys = {key.removeprefix("solver."): value for key, value in given.items() if key.startswith("solver")}
    fields = [field.name for field in dataclasses.fields(solver)] if dataclasses.is_dataclass(solver) else []
    if unknown := [key for key in keys if key not in fields]:
        raise InputError(
            f"{type(solver).__name__} has no field for solver.{unknown[0]}. To sweep the key of one solver, write it "
            'after its name, as in "ista step_factor=1,2", or give a list of objects.'
        )
    keys |= {"seed": given["seed"]} if "seed" in fields and "seed" in given else {}
    return dataclasses.replace(solver, **checked_values(type(solver), keys, "solver.")) if keys else solver
