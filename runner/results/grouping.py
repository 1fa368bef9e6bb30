"""Divide runs into problems and series, and give each a name that distinguishes it from the others.

A label uses the words of the config, as in "ista, step_factor=2". A display name uses those of a paper, as in
"ISTA, step 2/L". Each mentions only the keys that the user set, unless more are needed to tell two things apart.

Throughout, `along` is the key that `plot.against` names, or None. Runs that differ only in that key belong to one
series, and form a path, with or without warm starts.
"""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from optrun.runner.config.headers import solver_header
from optrun.runner.results.identity import (
    code_versions,
    differing_libraries,
    is_warm,
    keys_of,
    overridden_keys,
    partition,
    runs_by_problem,
    solver_of,
    varying_keys,
)
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.results.problem_names import problem_in_words
from optrun.runner.results.series import Series
from optrun.runner.results.setting_names import settings_in_words
from optrun.runner.results.text import as_label, literal
from optrun.runner.results.versions import version_numbers
from optrun.runner.storage.record import DataRecord
from optrun.runner.storage.runs import Run

# The name of a solver's config, and the label that the user gave to its runs.
_Solver = tuple[str, str | None]

_MAX_SLUG_LENGTH = 100  # characters, well within the limit on the name of a file


def group_runs(runs: list[Run], along: str | None = None) -> list[ComparedProblem]:
    """Return the problems of the runs, each with its series, in order of first appearance."""
    problems = runs_by_problem(runs, along)
    same_config_name = partition(runs, lambda run: run.record.problem)
    varying_by_name = {name: varying_keys(same) - {along} for name, same in same_config_name.items()}
    varying = {members[0]: varying_by_name[members[0].record.problem] for members in problems}

    brief_labels = [_problem_label(members, set(), along) for members in problems]
    full_labels = [_problem_label(members, varying[members[0]], along) for members in problems]
    labels = _numbered_if_equal(_brief_if_unique(brief_labels, full_labels))
    slugs = [re.sub(r"[^A-Za-z0-9.=+-]+", "_", label).strip("_")[:_MAX_SLUG_LENGTH] for label in labels]
    slugs = _numbered_if_equal(slugs, "{}_{}")
    titles = _distinct_title_parts(problems, varying, along)
    given_titles = _given_titles(problems, titles)

    swept = varying_keys(runs) - {along}
    varying_by_solver = _varying_keys_by_solver(runs, along)
    numbers = version_numbers(runs)
    return [
        ComparedProblem(
            label=label,
            slug=slug,
            series=_series_of_problem(members, swept, varying_by_solver, numbers, along),
            title_parts=title_parts,
            given_title=given_title,
            path_key=along,
        )
        for members, label, slug, title_parts, given_title in zip(
            problems, labels, slugs, titles, given_titles, strict=True
        )
    ]


def _problem_label(runs: list[Run], extra_keys: set[str], along: str | None) -> str:
    keys = (extra_keys | overridden_keys(*runs)) - {along}
    settings = _settings_as_typed(runs[0], {key for key in keys if key.startswith("problem.")})
    name = runs[0].record.problem_label or runs[0].record.problem
    return f"{name} ({settings})" if settings else name


def _distinct_title_parts(
    problems: list[list[Run]], varying: dict[Run, set[str]], along: str | None
) -> list[list[str]]:
    """Return the phrases of each problem's title. `varying` has each problem's varying keys under its first run."""
    brief = [_title_parts(runs, set(), along) for runs in problems]
    titles = [
        parts if brief.count(parts) == 1 else _title_parts(runs, varying[runs[0]], along)
        for runs, parts in zip(problems, brief, strict=True)
    ]
    return [
        parts if titles.count(parts) == 1 else [*parts, f"#{titles[:position].count(parts) + 1}"]
        for position, parts in enumerate(titles)
    ]


def _title_parts(runs: list[Run], extra_keys: set[str], along: str | None) -> list[str]:
    run = next((run for run in runs if run.record.data), runs[0])
    config, data = dict(run.record.config["problem"]), run.record.data or DataRecord()
    # The title of a path must not give a value that holds for its first problem only.
    if along in ("problem.rho", "problem.rho_ratio"):
        config |= {"rho": None, "rho_ratio": None}
    if along in ("problem.n", "problem.p", "problem.size", "problem.data"):
        config |= {"n": "n", "p": "p", "data": None}
        data = replace(data, shape=(0,))
    overridden = _keys_in_section(overridden_keys(*runs) - {along}, "problem", run)
    return problem_in_words(config, data, overridden, _keys_in_section(extra_keys, "problem", run))


def _given_titles(problems: list[list[Run]], titles: list[list[str]]) -> list[str | None]:
    """Return the user's name for each problem. Problems that share a name also get the phrases that differ."""
    names = [runs[0].record.problem_label for runs in problems]
    given: list[str | None] = []
    for name, parts in zip(names, titles, strict=True):
        if not name:
            given.append(None)
        elif names.count(name) == 1:
            given.append(as_label(name))
        else:
            differing = [part for part in parts if not all(part in other for other in titles)]
            given.append(", ".join([as_label(name), *differing]))
    return given


def _varying_keys_by_solver(runs: list[Run], along: str | None) -> dict[_Solver, set[str]]:
    return {solver: varying_keys(same) - {along} for solver, same in partition(runs, solver_of).items()}


def _series_of_problem(
    runs: list[Run],
    swept: set[str],
    varying_by_solver: dict[_Solver, set[str]],
    numbers: dict[Run, int],
    along: str | None,
) -> list[Series]:
    """Return the series of one problem.

    Args:
        runs: The runs on this problem.
        swept: The keys that vary anywhere in the comparison.
        varying_by_solver: For each solver, the keys that vary among its runs on all problems.
        numbers: The version number of each run whose solver has been edited.
        along: The key of the path, or None.
    """
    settings = {run: _setting_identity(run, along) for run in runs}
    # A run that never started has no `record.data` and no record of its code. It is taken to have the code of a run
    # with the same setting.
    started = {settings[run]: run for run in runs if run.record.data}
    code_source = {run: run if run.record.data else started.get(settings[run], run) for run in runs}
    groups = partition(runs, lambda run: (settings[run], repr(code_versions(code_source[run], "solver")))).values()
    versions = partition((code_source[members[0]] for members in groups), solver_of)
    varying_here = _varying_keys_by_solver(runs, along)

    brief, full = [], []
    for members in groups:
        run, solver = members[0], solver_of(members[0])
        keys = set(varying_here[solver])
        if not run.record.label:
            relevant = varying_by_solver[solver] | (overridden_keys(run) & swept)
            keys |= {key for key in relevant if key.startswith("solver.")}
        start = {"warm_start"} if is_warm(run) or "warm_start" in keys else set()
        version = numbers.get(code_source[run]), differing_libraries(code_source[run], versions[solver])
        brief.append(_named_series(members, (keys & overridden_keys(run)) | start, version, along))
        full.append(_named_series(members, keys | start, version, along))

    counts = Counter(series.label for series in brief)
    chosen = [short if counts[short.label] == 1 else long for short, long in zip(brief, full, strict=True)]
    labels = _numbered_if_equal([series.label for series in chosen])
    return _with_distinct_names([replace(series, label=label) for series, label in zip(chosen, labels, strict=True)])


def _with_distinct_names(all_series: list[Series]) -> list[Series]:
    """Return the series with a number after each display name that several of them share."""
    names = _numbered_if_equal([series.display_name for series in all_series])
    distinct = []
    for series, name in zip(all_series, names, strict=True):
        number = name.removeprefix(series.display_name).strip()
        distinct.append(replace(series, settings=", ".join(filter(None, (series.settings, number)))))
    return distinct


def _setting_identity(run: Run, along: str | None) -> str:
    """Return a string that is equal for runs whose configs differ only in the seed and in the key of the path."""
    keys = sorted((key, repr(value)) for key, value in keys_of(run).items() if key != along)
    solver = run.record.config["solver"]
    return repr((keys, run.record.label, solver.get("_object_"), solver.get("_file_")))


def _named_series(runs: list[Run], keys: set[str], version: tuple[int | None, str], along: str | None) -> Series:
    """Return the series of these runs, with names that mention these keys, a version number and libraries."""
    run, record = runs[0], runs[0].record
    # A run with a user's label mentions only `keys`. Any other also mentions its overrides of the solver's keys, which
    # the solver's name alone would hide.
    described = keys if record.label else keys | (overridden_keys(run) - {along})
    phrases = settings_in_words(record.config["solver"], _keys_in_section(described, "solver", run))
    if "warm_start" in keys:
        phrases.append("warm start" if is_warm(run) else "cold start")
    other_keys = {key for key in keys if key != "warm_start" and not key.startswith("solver.")}
    phrases.append(literal(_settings_as_typed(run, other_keys)))

    # On a path over seeds each seed is a point of its own, even if its run was copied from another seed.
    originals = [run for run in runs if not run.record.copied_from or along == "seed"] or runs[:1]
    series = Series(
        label=", ".join(filter(None, (record.label or record.solver, _settings_as_typed(run, keys)))),
        runs=originals,
        name=_solver_name(run),
        settings=", ".join(filter(None, phrases)),
        version_number=version[0],
        libraries=version[1],
        copies=[run for run in runs if run not in originals],
        path_key=along,
    )
    return replace(series, label=series.label + series.version)


def _solver_name(run: Run) -> str:
    record = run.record
    if record.label:
        return as_label(record.label)
    title = solver_header(record.solver).title if record.has_packaged_solver else None
    return title or literal(record.solver)


def _keys_in_section(keys: set[str], section: str, run: Run) -> list[str]:
    """Return those of the keys that are in one section of the run's config, in its order and without its prefix."""
    prefix = f"{section}."
    return [key.removeprefix(prefix) for key in keys_of(run) if key in keys and key.startswith(prefix)]


def _settings_as_typed(run: Run, keys: set[str]) -> str:
    """Return the run's values of these keys, as in "step_factor=2, restart=none"."""
    settings = []
    for key, value in keys_of(run).items():
        if key not in keys or value is None:
            continue
        if key == "problem.data":
            settings.append(Path(str(value)).name)
        else:
            settings.append(f"{key.removeprefix('solver.').removeprefix('problem.')}={_value_as_typed(value)}")
    return ", ".join(settings)


def _value_as_typed(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _brief_if_unique(brief: list[str], full: list[str]) -> list[str]:
    """Return each brief name that occurs only once, and the full name in place of any other."""
    counts = Counter(brief)
    return [short if counts[short] == 1 else long for short, long in zip(brief, full, strict=True)]


def _numbered_if_equal(names: list[str], template: str = "{} #{}") -> list[str]:
    """Return the names, with a number added to each that occurs several times."""
    counts, seen = Counter(names), Counter[str]()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(template.format(name, seen[name]) if counts[name] > 1 else name)
    return distinct
