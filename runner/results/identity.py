"""Run identity: what stored runs have in common and what distinguishes them, in their keys, their code and their data.

A key is the dotted name of a config entry, such as `solver.step_factor`. An override is a key that the user set.
"""

import json
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from optrun.problems.core import InputError
from optrun.problems.support.checking import did_you_mean
from optrun.runner.config.overrides import flattened, key_of
from optrun.runner.config.targets import external_targets
from optrun.runner.storage.runs import Run

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)

_SECTIONS_THAT_AFFECT_RESULTS = ("problem", "solver", "stop", "reference", "threads", "warm_start")
# optrun adds these entries to a config to say where an object came from. The user cannot set them.
_BOOKKEEPING_SUFFIXES = ("._object_", "._label_", "._code_", "._file_")
_HASH_DIGITS = 6  # the length to which a hash of source code is shortened

_keys_by_run: WeakKeyDictionary[Run, dict[str, Any]] = WeakKeyDictionary()


def partition(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """Return the items grouped by the value of a function, in order of first appearance."""
    parts: dict[Key, list[Item]] = {}
    for item in items:
        parts.setdefault(key(item), []).append(item)
    return parts


def keys_of(run: Run) -> Mapping[str, Any]:
    """Return the value of each key of a run's config that can change the result, apart from the seed."""
    if run not in _keys_by_run:
        config = run.record.config
        keys = flattened({name: config[name] for name in _SECTIONS_THAT_AFFECT_RESULTS if name in config})
        _keys_by_run[run] = {key: value for key, value in keys.items() if not key.endswith(_BOOKKEEPING_SUFFIXES)}
    return _keys_by_run[run]


def value_of(run: Run, key: str) -> Any:
    """Return the value of a key in a run's config, or None if the config has no such key."""
    return run.record.seed if key == "seed" else keys_of(run).get(key)


def solver_of(run: Run) -> tuple[str, str | None]:
    """Return the name of the solver's config and the user's label, which together identify a solver."""
    return run.record.solver, run.record.label


def is_warm(run: Run) -> bool:
    """Return whether the run is on a path of warm starts. This includes the first job, which starts cold."""
    return bool(run.record.config.get("warm_start"))


def data_fingerprint(run: Run) -> str | None:
    """Return the hash of the run's problem and starting point, or None if the problem could not be built."""
    return run.record.data.fingerprint if run.record.data else None


def overridden_keys(*runs: Run) -> set[str]:
    """Return the keys that the user set for any of the runs."""
    return {key_of(str(override)) for run in runs for override in run.record.overrides}


def varying_keys(runs: Iterable[Run]) -> set[str]:
    """Return the keys whose values are not the same in all the runs."""
    configs = [keys_of(run) for run in runs]
    keys = {key for config in configs for key in config}
    return {key for key in keys if len({repr(config.get(key)) for config in configs}) > 1}


def swept_keys(runs: list[Run]) -> list[str]:
    """Return the overridden keys that vary, and any other key that varies among runs of one solver or one problem."""
    swept = varying_keys(runs) & overridden_keys(*runs)
    for same_solver in partition(runs, lambda run: run.record.solver).values():
        swept |= {key for key in varying_keys(same_solver) if key.startswith("solver.")}
    for same_problem in partition(runs, lambda run: run.record.problem).values():
        swept |= {key for key in varying_keys(same_problem) if key.startswith("problem.")}
    return sorted(swept)


def require_swept(key: str, configs: Sequence[Mapping[str, Any]]) -> None:
    """Raise InputError unless the key of `plot.against` takes several values in these flattened configs."""
    values: dict[str, set[str]] = {}
    for config in configs:
        for name, value in config.items():
            if value is not None:
                values.setdefault(name, set()).add(repr(value))
    if len(values.get(key, ())) < 2:
        swept = sorted(name for name, seen in values.items() if len(seen) > 1 and not name.endswith(("_", ".name")))
        raise InputError(
            f"plot.against={key} needs a key that takes several values. {did_you_mean(key, swept, 'swept keys')}"
        )


def code_versions(run: Run, section: str) -> dict[str, str]:
    """Return the version of each piece of code behind the section "solver" or "problem" of a run's config.

    The entry "code" is a hash of the user's own source. A solver also has entries for its library and for optrun.
    """
    config, environment = run.record.config[section], run.record.environment
    hashes = [str(run.record.code.get(target)) for target in external_targets(config)]
    if config.get("_code_"):
        hashes.append(config["_code_"])
    versions = {"code": "+".join(digest[:_HASH_DIGITS] for digest in hashes)}
    if section == "solver":
        library = str(config.get("library"))
        if library in ("sklearn", "liblinear"):
            library = "scikit-learn"
        versions[library] = str(environment.versions.get(library))
        versions["optrun"] = str(environment.versions.get("optrun"))
        versions["optrun's code"] = str(environment.optrun_code or environment.optrun_commit)[:_HASH_DIGITS]
    return versions


def differing_libraries(run: Run, same_solver: list[Run]) -> str:
    """Return the run's versions of optrun and of its solver's library, where they differ among runs of that solver."""
    own = code_versions(run, "solver")
    others = [code_versions(other, "solver") for other in same_solver]
    differing = [name for name in own if name != "code" and any(other.get(name) != own[name] for other in others)]
    if "optrun" in differing and len({other["optrun"] for other in others}) == len(others):
        differing = [name for name in differing if name != "optrun's code"]  # the number of the release suffices
    return ", ".join(f"{name} {own[name]}" for name in differing)


def runs_by_problem(runs: list[Run], along: str | None) -> list[list[Run]]:
    """Return the runs of each problem. Runs share a problem if its config is equal and, for each seed, its data too.

    Args:
        runs: The runs to divide.
        along: A key whose value may differ within one problem, or None.
    """
    ignored = (along, "problem._object_") if along and along.startswith("problem.") else ()

    def problem_config(run: Run) -> str:
        keys = flattened(run.record.config["problem"], "problem.")
        return json.dumps({key: value for key, value in keys.items() if key not in ignored}, sort_keys=True)

    return [
        same_data
        for same_config in partition(runs, problem_config).values()
        for same_data in _split_if_data_changed(same_config, along)
    ]


def _split_if_data_changed(runs: list[Run], along: str | None) -> list[list[Run]]:
    """Divide runs with one problem config if the data file or the problem's code was edited between them."""

    def problem_code(run: Run) -> str:
        return repr(code_versions(run, "problem"))

    def seed_and_value(run: Run) -> tuple[int, str]:
        return run.record.seed, repr(value_of(run, along)) if along else ""

    built = [run for run in runs if run.record.data]  # `data` is None if the problem could not be built
    if not built:
        return [runs]
    files = {run.record.data.source_fingerprint for run in runs if run.record.data}
    file_changed = len(files) > 1 and not along
    data_changed = any(len(set(map(data_fingerprint, same))) > 1 for same in partition(built, seed_and_value).values())
    if file_changed or data_changed:
        return list(partition(runs, data_fingerprint).values())
    # Versions of the problem's code count as one problem only if all of them gave the same data for some seed.
    data_by_version = [set(map(data_fingerprint, same)) for same in partition(built, problem_code).values()]
    if not set.intersection(*data_by_version):
        return list(partition(runs, problem_code).values())
    return [runs]
