"""Which runs share a figure, which share a curve, and what each is called."""

import re
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from optrun.runner.config.headers import solver_header
from optrun.runner.figures.likeness import (
    code_of,
    instances_of,
    is_warm,
    keys_of,
    library_note,
    overridden,
    partition,
    varying,
    version_numbers,
)
from optrun.runner.figures.looks import Look, assign_looks
from optrun.runner.figures.names import problem_in_words, settings_in_words
from optrun.runner.figures.text import as_label, literal
from optrun.runner.storage.record import DataRecord
from optrun.runner.storage.runs import Run

_NO_LOOK = Look("#222222", "o", "full", ())
_MOST_SHARED_LOOKS = 10


@dataclass(frozen=True, eq=False)
class Series:
    """One solver config on one problem config: one curve, from one run or from several seeds."""

    label: str
    """In the names of the config, as the tables have it. No other curve of its problem has the same."""
    runs: list[Run]
    name: str
    detail: str
    """The solver's settings, which follow `name` in the display name."""
    version_number: int | None
    """The number of this version of the solver's code, or None if there is no other version to tell it from."""
    libraries: str
    """The versions of optrun and of other libraries, if they differ among the solver's curves."""
    copies: list[Run] = field(default_factory=list)
    """Runs at seeds that changed nothing. They are no further evidence."""
    look: Look = _NO_LOOK
    tried: int = 1
    """The number of settings from which it was selected."""

    @property
    def version(self) -> str:
        """The end of the display name, such as " (version 3)", which tells this code from other code of the solver."""
        return _version_note(self.version_number, self.libraries)

    @property
    def display(self) -> str:
        return ", ".join(filter(None, (self.name, self.detail))) + self.version

    @property
    def family(self) -> tuple[str, ...]:
        """Equal for the settings of one solver."""
        return self.runs[0].record.solver, self.runs[0].record.label or "", self.version


@dataclass(frozen=True, eq=False)
class Group:
    """One problem config: one figure."""

    title: str
    slug: str
    series: list[Series]
    parts: list[str]
    """Of its display name."""
    name: str | None = None
    """The user's, in their place."""

    @property
    def display(self) -> str:
        return self.name or ", ".join(self.parts)

    @property
    def runs(self) -> list[Run]:
        return [run for series in self.series for run in series.runs]


def _version_note(number: int | None, libraries: str) -> str:
    parts = [f"version {number}"] if number else []
    if libraries:
        parts.append(libraries)
    return f" ({', '.join(parts)})" if parts else ""


def latest_versions(groups: list[Group]) -> list[Group]:
    """Keep, on each problem, only the latest version of each solver that was run on that problem.

    The display names lose their version numbers, unless different versions remain on different problems.
    """
    kept = []
    remaining: dict[tuple[str, str | None], set[int]] = {}
    for group in groups:
        latest: dict[tuple[str, str | None], int] = {}
        for each in group.series:
            solver = _solver_and_label(each.runs[0])
            latest[solver] = max(latest.get(solver, 0), each.version_number or 0)
        for solver, number in latest.items():
            remaining.setdefault(solver, set()).add(number)
        series = [
            each for each in group.series if each.version_number in (None, latest[_solver_and_label(each.runs[0])])
        ]
        kept.append(replace(group, series=series))

    def without_needless_number(series: Series) -> Series:
        is_only_version = len(remaining[_solver_and_label(series.runs[0])]) == 1
        return replace(series, version_number=None) if is_only_version else series

    return [replace(group, series=list(map(without_needless_number, group.series))) for group in kept]


def group_runs(runs: list[Run], along: str | None = None) -> list[Group]:
    """With `along`, the runs at all values of that key share a curve, as those of several seeds do."""
    instances = instances_of(runs, along)
    namesakes = {
        name: varying(alike) - {along} for name, alike in partition(runs, lambda run: run.record.problem).items()
    }
    titles = _briefest(
        [_title(members, set(), along) for members in instances],
        [_title(members, namesakes[members[0].record.problem], along) for members in instances],
    )
    slugs = _distinct([re.sub(r"[^A-Za-z0-9.=+-]+", "_", title).strip("_")[:100] for title in titles], "{}_{}")
    brief, full = (
        [_parts(members, namesakes[members[0].record.problem] & keys, along) for members in instances]
        for keys in (set(), set().union(*namesakes.values()))
    )
    parts = [short if brief.count(short) == 1 else long for short, long in zip(brief, full, strict=True)]

    swept = varying(runs) - {along}
    by_solver = {name: varying(alike) - {along} for name, alike in partition(runs, _solver_and_label).items()}
    numbers = version_numbers(runs)
    groups = []
    for number, members in enumerate(instances):
        own = parts[number] + [f"#{parts[: number + 1].count(parts[number])}"] * (parts.count(parts[number]) > 1)
        name = members[0].record.problem_label
        is_unique = sum(each[0].record.problem_label == name for each in instances) == 1
        rest = [part for part in own if not all(part in other for other in parts)] * (not is_unique)
        curves = _curves(members, swept, by_solver, along, numbers)
        groups.append(Group(titles[number], slugs[number], curves, own, name and ", ".join([as_label(name), *rest])))
    return with_looks(groups)


def with_looks(
    groups: list[Group], colour: Callable[[Series, int], str | None] = lambda *_: None, *, by_family: bool = False
) -> list[Group]:
    """A curve looks the same in every figure, unless all the figures together have too many for that."""

    def key(series: Series) -> Hashable:
        return series.family if by_family else series.label

    def looks_of(some: list[Group]) -> dict[Hashable, Look]:
        curves = list({key(each): each for group in some for each in group.series}.values())
        colours = [colour(each, position) for position, each in enumerate(curves)]
        return dict(
            zip(map(key, curves), assign_looks([each.runs[0].record.solver for each in curves], colours), strict=True)
        )

    is_shared = len({key(each) for group in groups for each in group.series}) <= _MOST_SHARED_LOOKS or len(groups) == 1
    shared = looks_of(groups) if is_shared else None
    return [
        replace(group, series=[replace(each, look=looks[key(each)]) for each in group.series])
        for group in groups
        for looks in [shared or looks_of([group])]
    ]


def _title(members: list[Run], differing: set[str], along: str | None) -> str:
    keys = differing.union(*map(overridden, members)) - {along}
    details = _details(members[0], {key for key in keys if key.startswith("problem.")})
    name = members[0].record.problem_label or members[0].record.problem
    return name + (f" ({details})" if details else "")


def _own_keys(keys: set[str], section: str, run: Run) -> list[str]:
    return [key.removeprefix(f"{section}.") for key in keys_of(run) if key in keys and key.startswith(f"{section}.")]


def _parts(members: list[Run], differing: set[str], along: str | None) -> list[str]:
    run = next((run for run in members if run.record.data), members[0])
    node, data = dict(run.record.config["problem"]), run.record.data or DataRecord()
    if along in ("problem.rho", "problem.rho_ratio"):
        node |= {"rho": None, "rho_ratio": None}
    if along in ("problem.n", "problem.p", "problem.size", "problem.data"):
        node, data = node | {"n": "n", "p": "p", "data": None}, replace(data, shape=(0,))
    chosen = set().union(*map(overridden, members)) - {along}
    return problem_in_words(node, data, _own_keys(chosen, "problem", run), _own_keys(differing, "problem", run))


def _solver_and_label(run: Run) -> tuple[str, str | None]:
    return run.record.solver, run.record.label


def _curves(
    members: list[Run], swept: set[str], by_solver: dict[Any, set[str]], along: str | None, numbers: dict[Run, int]
) -> list[Series]:
    def setting(run: Run) -> str:
        keys = {key: value for key, value in keys_of(run).items() if key != along}
        config = run.record.config
        return repr((sorted(keys.items()), config.get("label"), *map(config["solver"].get, ("_object_", "_file_"))))

    # A run that never started has no record of its code, and joins the others.
    started = {setting(run): run for run in members if run.record.data}
    coded = {run: run if run.record.data else started.get(setting(run), run) for run in members}
    curves = list(partition(members, lambda run: (setting(run), repr(code_of(coded[run], "solver")))).values())
    versions = partition((coded[run] for run, *_ in curves), _solver_and_label)
    local = {name: varying(alike) - {along} for name, alike in partition(members, _solver_and_label).items()}

    def series(runs: list[Run], *, brief: bool) -> Series:
        run, family = runs[0], _solver_and_label(runs[0])
        own = set() if family[1] else by_solver[family] | (overridden(run) & swept)
        keys = {key for key in own if key.startswith("solver.")} | local[family]
        keys = keys & overridden(run) if brief else keys
        # A user's label says all, unless it is on several curves. A solver's name must not hide what was changed.
        shown = keys | (set() if family[1] else overridden(run) - {along})
        words = settings_in_words(run.record.config["solver"], _own_keys(shown, "solver", run))
        if is_warm(run) or "warm_start" in local[family]:
            keys = keys | {"warm_start"}
            words.append("warm start" if is_warm(run) else "cold start")
        others = {key for key in keys - {"warm_start"} if not key.startswith("solver.")}
        words += filter(None, [literal(_details(run, others))])
        name = (
            as_label(family[1])
            if family[1]
            else solver_header(family[0]).title
            if run.record.has_packaged_solver
            else None
        )
        number, libraries = numbers.get(coded[run]), library_note(coded[run], versions[family])
        label = ", ".join(filter(None, (family[1] or family[0], _details(run, keys)))) + _version_note(
            number, libraries
        )
        copies = [each for each in runs if each.record.copied_from and along != "seed"]
        originals = [each for each in runs if each not in copies] or [copies.pop(0)]
        return Series(label, originals, name or literal(family[0]), ", ".join(words), number, libraries, copies)

    brief, full = ([series(runs, brief=is_brief) for runs in curves] for is_brief in (True, False))
    totals = Counter(each.label for each in brief)
    chosen = [short if totals[short.label] == 1 else long for short, long in zip(brief, full, strict=True)]
    labels = _distinct([each.label for each in chosen])
    return [
        replace(each, label=label, detail=each.detail or label.removeprefix(each.label).strip())
        for each, label in zip(chosen, labels, strict=True)
    ]


def _briefest(brief: list[str], full: list[str]) -> list[str]:
    """Name just what the user set, unless that fails to tell two things apart."""
    totals = Counter(brief)
    return _distinct([short if totals[short] == 1 else long for short, long in zip(brief, full, strict=True)])


def _details(run: Run, keys: set[str]) -> str:
    def shown(key: str, value: Any) -> str:
        if key == "problem.data":
            return Path(str(value)).name
        text = f"{value:.10g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else value
        return f"{key.removeprefix('solver.').removeprefix('problem.')}={text}"

    return ", ".join(shown(key, value) for key, value in keys_of(run).items() if key in keys and value is not None)


def _distinct(names: list[str], form: str = "{} #{}") -> list[str]:
    totals, seen = Counter(names), Counter[str]()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(form.format(name, seen[name]) if totals[name] > 1 else name)
    return distinct
