"""Declare the type, default and meaning of each key of config.yaml outside the problem and the solver.

`optrun help` and the reference pages print the `Args:` sections below. F is the objective, and F* is its minimum.
"""

from dataclasses import dataclass, field
from typing import Any, Literal

from optrun.problems.support.parameters import Count, Natural, NonNegative, Positive


@dataclass(frozen=True)
class Stop:
    """These keys say when a run ends. It ends as soon as it reaches the tolerance or one of the limits.

    Args:
        tol: The run has converged when its relative suboptimality, (F − F*)/|F*|, is at most this number. With 0, it
            continues until it reaches a limit. Some problems set a larger default.
        max_iter: The maximum number of iterations.
        max_seconds: The maximum time that the solver may use, in seconds. A solver that is stuck in a Python loop is
            interrupted half a second later. A solver in a worker process that is stuck in compiled code is killed
            three seconds later.
        max_epochs: The maximum number of gradient evaluations, where the gradients of n single samples count as one
            for a data set of n samples. A run that reaches this limit has the status `max_iter`.
    """

    tol: NonNegative = 1e-9
    max_iter: Natural = 10000
    max_seconds: Positive = 60.0
    max_epochs: Positive | None = None


@dataclass(frozen=True)
class ReferenceBudget:
    """These keys control the computation of the reference, the optimal value F* against which every run is measured.

    The reference comes with a proved lower bound, which holds for every x or else in a large box around the best point.

    Args:
        tol: The search stops when the relative duality gap, the distance from the best objective value to the lower
            bound, is at most this number. It stops sooner if the gap is below a tenth of `stop.tol` and further
            accuracy would be expensive. Some problems set a larger default.
        max_seconds: The time limit for the search, in seconds. If it is reached, the run uses the best reference found
            so far, and optrun prints its larger duality gap.
        x_star: A point that you believe to be a minimiser: one number for all entries, a list, a file or a run folder.
            The search starts there. It is verified and never trusted: if a better point is found, optrun warns and
            uses that.
    """

    tol: Positive = 1e-12
    max_seconds: Positive = 300.0
    x_star: float | list[Any] | str | None = None


@dataclass(frozen=True)
class Plot:
    """These keys choose what is drawn and how it looks.

    `optrun report` and `Comparison.plot` accept them too, and redraw stored runs without solving again. A trace is the
    table that a run records, with a row for each iteration.

    Args:
        enabled: Whether figures are drawn. With `false`, a sweep still writes its tables and its report.
        x: The quantities on the horizontal axis, with one panel for each. Each is a column of the trace, or `epoch`.
            A running total that your solver records, such as `rounds`, starts from zero and is a cost in the tables.
            The default is iterations, time, and the number of prox or gradient calls.
        y: The column of the trace on the vertical axis, or a list of columns. If it names one of optrun's `metrics`,
            that metric is recorded automatically. The default stands for the error to which `stop.tol` applies, which
            for a problem with constraints includes their violation.
        xscale: The scale of the horizontal axis. With `linear`, linear convergence is a straight line. With `log`,
            a rate such as 1/k² is a straight line. `auto` is linear, except that it is logarithmic for a key in
            `plot.against` whose values span a wide range.
        xlim: The lower and upper limit of the axis for the first entry of `plot.x`, such as `[0,100]`. A limit that is
            null is chosen automatically.
        ylim: The lower and upper limit of the axis for the first entry of `plot.y`, such as `[1e-8,null]`.
        best: Whether to draw the smallest error so far instead of the error of the current iterate. By default this is
            done for methods whose convergence theorem is about the best iterate, and the legend says so.
        bounds: Whether to draw the bound from each method's convergence theorem, as a dashed line.
        preset: A set of sizes. `slide` is 12 × 6 inches with 19 pt text. `paper` has 8 pt text and is 3.3 inches wide,
            or 6.9 inches for three panels in a row.
        width: The width of the figure in inches. The default is that of the preset, or 12 without a preset.
        height: The height of the figure in inches. The default is that of the preset, or 4.6 without a preset. A long
            legend adds to the height.
        dpi: The resolution of the PNG files, in dots per inch. Every figure is written as PNG.
        font_size: The size of the text in points. The default is that of the preset, or 13 without a preset. Markers
            and lines scale with the text.
        font_family: The name of an installed font, or `serif`, `sans-serif` or `monospace`.
        style: The name or the path of a matplotlib style. Curves take their colours from it. Whatever the style says,
            PDF and EPS files embed TrueType fonts, and optrun's labels are not typeset by LaTeX.
        pdf: Whether each figure is also written as PDF.
        svg: Whether each figure is also written as SVG.
        limit: The maximum number of problems for which a sweep draws figures. Each job also gets figures of its own if
            the sweep has at most this many jobs.
        title: The title of the figure. The default describes the problem, and `''` gives no title.
        notes: Whether the notes, such as how accurately F* is known, are printed in the figure. With `false` they are
            written beside it as a caption, in the files `NAME-caption.txt` and `NAME-caption.tex`.
        labels: New display names for curves, problems and columns, such as `{fista: Fast, n_grad: passes}`.
        colors: The colours of the curves, either by name, such as `{fista: red}`, or as a list.
        order: The names of curves or problems, in the order in which they should appear.
        grid: With `true` or `[rows,columns]`, all problems of a sweep are also drawn as the panels of one figure,
            `grid.png`. `Comparison.plot` always draws them in one figure.
        select: If a solver's keys were swept, show only the setting that reaches `stop.tol` at the lowest cost. The
            value names the cost: `iteration`, `time`, `epoch`, `n_func`, `n_grad`, `n_hess`, `n_prox`, `n_inner`,
            `n_product`, or a running total that your solver records, such as `rounds`.
        rank: The cost by which tables rank the solvers. The choices are those of `plot.select`. The default is the
            value of `plot.select` if that is set, and otherwise `time`.
        latest: Whether figures and tables show only the latest version of a solver whose code was edited between runs.
        against: A swept key to put on the horizontal axis, such as `problem.rho`. The figure then shows the cost of
            reaching `stop.tol`, or the final value of `plot.y` if that is set, for each value of the key.
        cumulative: Whether the figure for `plot.against` shows the running total of the cost along the swept key. By
            default it does so only with `warm_start=true`.
        file: The path of a YAML file that sets any of these keys. Keys on the command line take precedence.
    """

    enabled: bool = True
    x: list[str] | None = None
    y: str | list[str] = "relative_suboptimality"
    xscale: Literal["auto", "linear", "log"] = "auto"
    xlim: list[float | None] | None = None
    ylim: list[float | None] | None = None
    best: bool | None = None
    bounds: bool = True
    preset: Literal["slide", "paper"] | None = None
    width: Positive | None = None
    height: Positive | None = None
    dpi: Count = 150
    font_size: Positive | None = None
    font_family: str | None = None
    style: str | None = None
    pdf: bool = True
    svg: bool = False
    limit: Natural = 20
    title: str | None = None
    notes: bool = True
    labels: dict[str, str] | None = None
    colors: dict[str, str] | list[str] | None = None
    order: list[str] | None = None
    grid: bool | list[Count] = False
    select: str | None = None
    rank: str | None = None
    latest: bool = False
    against: str | None = None
    cumulative: bool | None = None
    file: str | None = None

    @property
    def ys(self) -> list[str]:
        """Return `y` as a list of columns."""
        return [self.y] if isinstance(self.y, str) else self.y


@dataclass(frozen=True)
class Experiment:
    """An experiment is a sweep that is stored in a file under `conf/experiment`. These keys describe it.

    Args:
        about: The title of the experiment.
        sweeps: The jobs, as a list of sweeps. Each sweep is a line of overrides, written as on the command line.
        lesson: What the experiment shows. This text is printed after the jobs have run.
        claims: Inequalities that support the lesson, such as `iteration to 1e-6: [fista] < 0.5 [ista]`. Each is checked
            against the results and printed.
    """

    about: str = ""
    sweeps: list[str] = field(default_factory=list)
    lesson: str = ""
    claims: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Settings:
    """These keys are at the top level of the config.

    Args:
        seed: The seed for all random numbers, both in generated data and in randomised solvers.
        threads: The number of threads for linear algebra (BLAS). The default of one keeps times comparable. For
            `solver=auto` on TV denoising and Poisson deblurring, the threads go to optrun's compiled loops instead,
            whose results do not depend on their number. With Apple's Accelerate library, this key works only as a
            single value on the command line; otherwise set `VECLIB_MAXIMUM_THREADS`.
        label: The name of the curve in legends. The default is the solver's name, followed by its swept settings.
        overwrite: Whether results that are already in the output folder may be replaced.
        extend: Whether to add to the sweep that is already in the output folder. Only the missing jobs are run.
        repeats: The number of times that each job is run for timing. The jobs take turns, and the reported time is
            the median.
        warm_start: Whether each job of a sweep starts from the solution of the same solver's previous job.
        metrics: More quantities to record at each iteration: `gradient_map`, `relative_gradient_map`, `gap`,
            `test_error`, `support_recovery`, `estimation_error`, `psnr`, or your own `module.function`.
    """

    seed: Natural = 0
    threads: Count = 1
    label: str | None = None
    overwrite: bool = False
    extend: bool = False
    repeats: Count = 1
    warm_start: bool = False
    metrics: list[str] = field(default_factory=list)
    stop: Stop = field(default_factory=Stop)
    reference: ReferenceBudget = field(default_factory=ReferenceBudget)
    plot: Plot = field(default_factory=Plot)
    experiment: Experiment | None = None
