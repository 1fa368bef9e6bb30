"""The content of run.json, as frozen dataclasses. No other module knows the keys of that file, except `migrations`.

Below, F is the objective, F* its minimum, x* a minimiser and x⁰ the starting point. A field has a default if some
stored format lacks it, or if it is known only once the run has ended.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from optrun.problems.core import InputError, Source
from optrun.runner.storage import files
from optrun.runner.storage.json_fields import WrongEntry, from_json, omitted_if, other_entries, stored_as, to_json
from optrun.runner.storage.migrations import migrate_run

# One row of the trace, by column name. A value that is unknown or not finite is None.
Row = dict[str, float | None]

ReferenceKind = Literal["global", "local", "none"]

DEFAULT_ERROR_COLUMN = "relative_suboptimality"
_CONFIG_SECTIONS = ("problem", "solver", "stop", "plot")


@dataclass(frozen=True, kw_only=True)
class ReferenceRecord:
    """The value of F* against which the run was measured, and what is proved about that value."""

    value: float
    """The best objective value found, which is used as F*. It is NaN for a non-convex problem without a bound."""
    kind: ReferenceKind
    """Whether `lower_bound` holds for every x, holds in a box around x*, or does not exist."""
    lower_bound: float | None = None
    certified: bool
    """Whether `kind` is "global"."""
    global_lower_bound: float | None = omitted_if(None)
    """A weaker bound that holds for every x, if the kind is not "global" and there is one."""
    box_factor: float | None = omitted_if(None)
    """For a local bound, the greatest K such that no point within K times the size of x* is better by `stop.tol`."""
    why_not_global: str | None = stored_as("obstacle", default=None)
    trusts: tuple[str, ...] = ()
    """The names of the user's code on which the lower bound depends."""
    scale: float
    """The divisor of relative errors: |F*|, or a size taken from the data if F* is zero."""
    scale_kind: str
    """What `scale` is: "optimum" for |F*|, and otherwise a key of `results.columns.SCALES`."""
    width: float | None
    """The relative duality gap, (value − lower_bound) / scale, but at least `resolution`; None without a bound."""
    resolution: float
    """The smallest relative error in F that rounding allows to be measured."""
    minimiser_error: float | None = None
    """An estimate of the error of the x* from which the trace's distances were measured."""
    fingerprint: str | None = None
    """A hash of the problem without its starting point. Runs with the same hash can share a reference."""
    improved: bool = omitted_if(False)
    """Whether `value` comes from a run that found a better point than the search."""
    out_of_time: bool = False
    """Whether the search for F* used up `reference.max_seconds`."""
    cached: bool = False
    """Whether the reference came from the cache or from an earlier job, and was not computed for this run."""
    error_column: str = omitted_if(DEFAULT_ERROR_COLUMN, key="error")
    """The column of the trace to which `stop.tol` applies."""

    @property
    def floor(self) -> float:
        """The smallest relative suboptimality that is drawn: the gap, or without a bound the resolution of F."""
        return self.resolution if self.width is None else self.width


@dataclass(frozen=True, kw_only=True)
class DataRecord:
    """The problem that was built from the config."""

    fingerprint: str | None = None
    """A hash of the loss, the regulariser and x⁰."""
    source: Source | None = None
    """The data file, or None if the data were generated."""
    shape: tuple[int, ...] = ()
    """(samples, features) for a linear model, and otherwise the shape of x."""
    title: str | None = omitted_if(None)
    facts: dict[str, Any] = other_entries()
    """`Problem.facts`: numbers that the config does not show, such as `rho`."""

    @property
    def source_fingerprint(self) -> str | None:
        """The hash of the data file's content, or None if the data were generated."""
        return self.source.fingerprint if self.source else None


@dataclass(frozen=True, kw_only=True)
class TheoryRecord:
    """The convergence theorem that the solver claimed, and whether the iterates satisfied it."""

    bound: str | None = None
    """The formula of the upper bound on F(xᵏ) − F*."""
    contraction: str | float | None = None
    """The factor q in ‖xᵏ − x*‖ ≤ qᵏ‖x⁰ − x*‖, formatted for a legend."""
    quadratic: str | None = None
    """The formula of the bound on the next distance to x*, in a phase of quadratic convergence."""
    in_expectation: bool = False
    on_best: bool = False
    """Whether `bound` applies to the best iterate so far, and not to the last one."""
    broken_at: int | None = None
    """The first iteration that violated a bound."""


@dataclass(frozen=True, kw_only=True)
class WorstCoefficient:
    """The coefficient of a linear model that has the largest relative error, with its value in x and in x*."""

    name: str
    value: float
    optimum: float


@dataclass(frozen=True, kw_only=True)
class Closeness:
    """How near the last iterate x is to x*."""

    relative_distance: float | None
    """‖x − x*‖ / ‖x*‖."""
    is_far: bool
    """Whether the distance is large enough for a warning."""
    worst: WorstCoefficient | None = None


@dataclass(frozen=True, kw_only=True)
class Environment:
    """The software and the machine on which the run was made."""

    versions: dict[str, str | None] = field(default_factory=dict)
    """The versions of Python and of the main packages, by name."""
    optrun_commit: str | None = None
    optrun_code: str | None = None
    """A hash of the source of optrun's problems and solvers."""
    platform: str | None = None
    host: str | None = None
    cpu: str | None = None
    cores: int | None = None
    blas: str | None = None
    git_commit: str | None = None
    """The commit of the user's working folder."""
    threads: int | None = 1
    """The number of threads, or None if optrun could not set it."""
    parallel: bool = False
    """Whether other jobs may have been running at the same time."""


@dataclass(frozen=True, kw_only=True)
class WarmStartRecord:
    """The origin of a warm start. The point itself is in start.npz."""

    previous_job: str = stored_as("after")
    """The job whose solution was used as x⁰, by its folder within the sweep."""
    fingerprint: str
    """A hash of the starting point."""


@dataclass(frozen=True, kw_only=True)
class Repeats:
    """How often the run has been timed."""

    count: int = 1
    differ_at: int | None = omitted_if(None)
    """The first iteration at which a repeat gave another objective value. No more repeats are made after that."""


@dataclass(frozen=True, kw_only=True)
class CopiedFrom:
    """The seed of the run whose result was copied, because the seed affects neither the problem nor the solver."""

    seed: int


@dataclass(frozen=True, kw_only=True)
class StatusWarning:
    """A warning that the status of a run in format 1 or 2 may be wrong. See `migrations`."""

    is_false: bool
    """Whether the run is known, and not only suspected, to have been judged against a wrong scale."""
    message: str = stored_as("words")


@dataclass(frozen=True, kw_only=True)
class RunRecord:
    """Everything that run.json says about a run."""

    solver: str
    problem: str
    status: str
    message: str
    """The reason for the status."""
    methods: tuple[str, ...] = ()
    """The methods named by `Iterate.method`, each listed once, in the order in which they first made an iterate."""
    spent: Row | None = None
    """The time and the counts at the very end, including those of an iteration that was cut short."""
    uncounted_matrices: str | None = stored_as("counts_miss", default=None)
    """The methods and matrices of terms that the solver used without a count or a charge, joined by "and"."""
    out_of_memory: bool = False
    lost: bool = omitted_if(False)
    """Whether the job ended without being able to store its own status, as when its process was killed."""
    final: Row | None = None
    """The last row of the trace."""
    order: str | None = None
    """The observed order of convergence, in words."""
    theory: TheoryRecord | None = None
    reference: ReferenceRecord | None = None
    data: DataRecord | None = None
    """None if the problem or the solver could not be built."""
    sampled: bool = False
    """Whether each row of the trace comes from a separate run of another library's solver."""
    config: dict[str, Any]
    """The composed config, with every default written out."""
    overrides: list[str]
    code_folders: list[str] = field(default_factory=list)
    """The folders in which the user's modules were looked for."""
    code: dict[str, str | None] = field(default_factory=dict)
    """A hash of the source behind each piece of the user's code that the config names, such as a solver or a metric."""
    not_stored: list[str] = field(default_factory=list)
    """The parts of the job that were Python objects, which the config cannot build again."""
    environment: Environment
    started: str | None = None
    """The time of the start, in ISO 8601."""
    warm_start: WarmStartRecord | None = omitted_if(None, key="start")
    convergence_rates: dict[str, float | None] = stored_as("slopes", default_factory=dict)
    """For a column of the trace, the exponent p if the solver promises a rate O(1/kᵖ) with an unknown constant."""
    deterministic: bool = False
    """Whether the solver is known to have drawn no random numbers."""
    moved_without_counts: bool = stored_as("uncounted", default=False)
    """Whether the iterates changed while every count stayed zero."""
    closeness: Closeness | None = None
    unused_keys: dict[str, str] | None = omitted_if(None, key="idle_keys")
    """For each config key that had no effect, the reason. It is None if the keys were not examined."""
    fault: str | None = omitted_if(None)
    """What the checks found wrong with the user's own terms."""
    repeats: Repeats = omitted_if(Repeats())
    copied_from: CopiedFrom | None = omitted_if(None, key="same_as")
    status_warning: StatusWarning | None = omitted_if(None, key="doubt")

    def __post_init__(self) -> None:
        for section in _CONFIG_SECTIONS:
            if not isinstance(self.config.get(section), dict):
                raise WrongEntry("config", section)
        if "seed" not in self.config:
            raise WrongEntry("config", "seed")

    @property
    def seed(self) -> int:
        return self.config["seed"]

    @property
    def label(self) -> str | None:
        """The name that the user gave to the curve."""
        return self.config.get("label")

    @property
    def problem_label(self) -> str | None:
        """The name that the user gave to a problem passed to `runner.compare`."""
        return self.config["problem"].get("_label_")

    @property
    def tolerance(self) -> float:
        """The value of `stop.tol`."""
        return self.config["stop"].get("tol", 0.0)

    @property
    def has_packaged_solver(self) -> bool:
        """Whether the solver is one of optrun's, and not the user's own."""
        return str(self.config["solver"].get("_target_")).startswith("optrun.")

    @property
    def error_column(self) -> str:
        """The column of the trace to which `stop.tol` applies."""
        return self.reference.error_column if self.reference else DEFAULT_ERROR_COLUMN

    @property
    def violated_bound(self) -> bool:
        """Whether an iterate violated the solver's convergence theorem."""
        return bool(self.theory and self.theory.broken_at)

    def final_value(self, column: str) -> float | None:
        """Return the last value in a column of the trace, or None if that value is unknown or not finite."""
        return self.final.get(column) if self.final else None


def write_record(folder: Path, record: RunRecord) -> None:
    """Write the run.json of a run folder."""
    files.write_json(folder / files.RUN_FILE, to_json(record))


def read_content(folder: Path) -> dict[str, Any]:
    """Return the content of a run folder's run.json, converted from any stored format to the current one."""
    path = folder / files.RUN_FILE
    content = files.read_json(path)
    try:
        return migrate_run(content)
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise InputError(f"{path} is damaged: an entry is missing or has the wrong type ({error!r}).") from error


def parse_record(folder: Path, content: dict[str, Any]) -> RunRecord:
    """Return the record for the result of `read_content`. The folder is named in the error if the content is wrong."""
    try:
        return from_json(RunRecord, content)
    except WrongEntry as error:
        raise InputError(f"{folder / files.RUN_FILE} is damaged: {error}.") from None
