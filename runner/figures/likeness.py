"""What stored runs have in common, and what tells them apart: keys, code and data."""

import json
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from operator import attrgetter
from typing import Any

from optrun.runner.config.overrides import flattened, key_of
from optrun.runner.config.targets import external_targets
from optrun.runner.storage.runs import Run

_NO_KEYS = ("._object_", "._label_", "._code_", "._file_")


def keys_of(run: Run) -> dict[str, Any]:
    """The config's dotted keys that can change a result."""
    config = run.record.config
    keys = flattened(
        {
            key: config[key]
            for key in ("problem", "solver", "stop", "reference", "threads", "warm_start")
            if key in config
        }
    )
    return {key: value for key, value in keys.items() if not key.endswith(_NO_KEYS)}


def is_warm(run: Run) -> bool:
    """Whether it lies on a path of warm starts, if only as its first job."""
    return bool(run.record.config.get("warm_start"))


def value_of(run: Run, key: str) -> Any:
    return run.record.seed if key == "seed" else keys_of(run).get(key)


def code_of(run: Run, section: str) -> dict[str, str]:
    """What tells one version of the solver's or the problem's code from another, with the words for each part."""
    config, environment = run.record.config, run.record.environment
    own = [str(run.record.code.get(target)) for target in external_targets(config[section])]
    code = {"code": "+".join(digest[:6] for digest in filter(None, [*own, config[section].get("_code_")]))}
    if section == "solver":
        versions, library = environment.versions, str(config["solver"].get("library"))
        library = "scikit-learn" if library in ("sklearn", "liblinear") else library
        code[library] = str(versions.get(library))
        code["optrun"] = str(versions.get("optrun"))
        code["optrun's code"] = str(environment.optrun_code or environment.optrun_commit)[:6]
    return code


def version_numbers(runs: list[Run]) -> dict[Run, int]:
    """Number the versions of each edited solver from 1, in the order in which they were first run.

    A run has no entry if its solver has a single version here, or if it never started and so has no record of its code.
    """
    started = sorted((run for run in runs if run.record.data), key=lambda run: run.record.started or "")
    numbers: dict[Run, int] = {}
    for same_solver in partition(started, lambda run: (run.record.solver, run.record.label)).values():
        versions = partition(same_solver, lambda run: code_of(run, "solver")["code"])
        if len(versions) > 1:
            for number, same_code in enumerate(versions.values(), start=1):
                numbers |= dict.fromkeys(same_code, number)
    return numbers


def library_note(run: Run, rivals: list[Run]) -> str:
    """Return the versions of optrun and of the solver's library, where they differ among these runs of one solver."""
    own = code_of(run, "solver")
    libraries = [part for part in own if part != "code"]
    parts = [part for part in libraries if any(code_of(rival, "solver")[part] != own[part] for rival in rivals)]
    if "optrun" in parts and len({code_of(rival, "solver")["optrun"] for rival in rivals}) == len(rivals):
        parts = [part for part in parts if part != "optrun's code"]
    return ", ".join(f"{part} {own[part]}" for part in parts)


def overridden(run: Run) -> set[str]:
    return {key_of(str(override)) for override in run.record.overrides}


def varying(runs: Iterable[Run]) -> set[str]:
    """The keys whose values are not the same in all these runs."""
    configs = [keys_of(run) for run in runs]
    return {key for key in set().union(*configs) if len({repr(config.get(key)) for config in configs}) > 1}


def partition(runs: Iterable[Run], key: Callable[[Run], Hashable]) -> dict[Any, list[Run]]:
    parts = defaultdict(list)
    for run in runs:
        parts[key(run)].append(run)
    return parts


def swept_keys(runs: list[Run]) -> list[str]:
    """What was set on purpose and differs, and whatever else tells apart runs of one solver or problem."""
    swept = varying(runs) & set().union(*map(overridden, runs))
    for section in ("solver", "problem"):
        for alike in partition(runs, attrgetter(f"record.{section}")).values():
            swept |= {key for key in varying(alike) if key.startswith(f"{section}.")}
    return sorted(swept)


def instances_of(runs: list[Run], along: str | None) -> list[list[Run]]:
    """Runs share a figure when their problems have one config and, seed for seed, one content."""

    def config(run: Run) -> str:
        node = flattened(run.record.config["problem"], "problem.")
        ignored = (along, "problem._object_") if str(along).startswith("problem.") else ()
        return json.dumps({key: value for key, value in node.items() if key not in ignored}, sort_keys=True)

    instances: list[list[Run]] = []
    for members in partition(runs, config).values():
        with_data = [run for run in members if run.record.data]
        seeds = partition(with_data, lambda run: (run.record.seed, repr(along and value_of(run, along)))).values()
        sources = {run.record.data.source_fingerprint for run in members if run.record.data}
        versions = partition(with_data, lambda run: repr(code_of(run, "problem"))).values()
        shared = set.intersection(*({content_of(run) for run in alike} for alike in versions)) if with_data else {None}
        if (len(sources) > 1 and not along) or any(len({content_of(run) for run in alike}) > 1 for alike in seeds):
            instances += partition(members, content_of).values()
        elif not shared:  # the problem's code has changed, and no seed shows that its data have not
            instances += partition(members, lambda run: repr(code_of(run, "problem"))).values()
        else:
            instances.append(members)
    return instances


def content_of(run: Run) -> str | None:
    return run.record.data.fingerprint if run.record.data else None
