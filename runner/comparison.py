"""A `Comparison` gives access from Python to the tables and figures of a set of stored runs."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from optrun.runner.config.plot_settings import merged_plot_settings
from optrun.runner.config.schema import Plot
from optrun.runner.console import Console
from optrun.runner.figures.saving import save_caption
from optrun.runner.figures.style import true_type_context
from optrun.runner.report import paper_table, publishing, tables
from optrun.runner.results.best_reference import with_best_references
from optrun.runner.storage.files import atomic_write
from optrun.runner.storage.runs import PathLike, Run

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False)
class Comparison:
    """A comparison is a set of stored runs with methods to tabulate and plot them. `compare` and `load` return one.

    Args:
        runs: A `Run` for each job.
        folder: The folder that holds the runs' files.

    Example:
        >>> result = runner.compare("lasso n=40 p=20", ["ista", "fista"], quiet=True)
        >>> table = result.table(x="n_grad", save="table.tex")
    """

    runs: list[Run] = dataclasses.field(repr=False)
    folder: Path

    @cached_property
    def traces(self) -> "pd.DataFrame":
        """A DataFrame with every iteration of every run, as in `traces.parquet`."""
        return tables.traces(with_best_references(self.runs)).to_pandas()

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """A DataFrame with a row for each run, as in `summary.parquet`."""
        return tables.summary(with_best_references(self.runs)).to_pandas()

    @cached_property
    def _console(self) -> Console:
        """The console that all figures and tables share, so that each warning is printed only once."""
        return Console(silent=True)

    def plot(self, *, ax: "Axes | Sequence[Axes] | None" = None, save: PathLike | None = None, **keys: Any) -> "Figure":
        """Draw the convergence curves of the runs. Each problem gets its own panel.

        Args:
            ax: Your own matplotlib axes to draw into, one for each panel.
            save: A file to save the figure to. Its suffix decides the format. With `notes=False`, the caption of
                `NAME.pdf` is saved as `NAME-caption.txt` and `NAME-caption.tex`.
            keys: Any keys of `plot.*`, without that prefix.

        Returns:
            The matplotlib figure.
        """
        plot = self._settings(keys)
        figure, caption = publishing.one_figure(self.runs, plot, ax, self._console)
        if save is not None:
            with atomic_write(Path(save)) as file, true_type_context(figure):
                figure.savefig(file, format=Path(save).suffix[1:] or "png")
            if not plot.notes:
                save_caption(caption, Path(save).with_suffix(""))
        return figure

    def table(self, *, save: PathLike | None = None, **keys: Any) -> "pd.DataFrame":
        """Tabulate the cost at which each solver reached each accuracy.

        Args:
            save: A file to save the table to: as LaTeX if its name ends in `.tex`, and otherwise as CSV.
            keys: Any keys of `plot.*`, without that prefix. `x` and `y` choose the columns for LaTeX.

        Returns:
            A DataFrame with a row for each curve, as in `table.csv`.
        """
        import pandas as pd

        plot = self._settings(keys)
        # A mistake in these keys is an error. One in the stored settings has a warning, and still gives a table.
        given = {key: getattr(plot, key) for key in ("x", "y", "rank", "select") if key in keys}
        publishing.require_drawable(self.runs, Plot(**given))
        plot = publishing.usable_settings(self.runs, plot, self._console)
        results = publishing.load_results(self.runs, plot, self._console)
        if save is not None:
            write = paper_table.write_tex if Path(save).suffix == ".tex" else paper_table.write_csv
            write(results, Path(save))
        return pd.DataFrame(paper_table.rows(results))

    def _settings(self, keys: dict[str, Any]) -> Plot:
        """Return the plot settings of the last run, with these keys changed."""
        keys = {key: str(value) if isinstance(value, Path) else value for key, value in keys.items()}
        return merged_plot_settings(self.runs[-1].record.config["plot"], keys)

    def _repr_html_(self) -> str:
        """Return the table that Jupyter shows for a comparison."""
        table = self.table().drop(columns=["solver", "time_min", "time_max"])
        return table.dropna(axis="columns", how="all").to_html(index=False, na_rep="", float_format="{:.4g}".format)
