"""Which runs share a figure, which share a curve, and what each is called."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from optrun.runner.config.overrides import flattened, key_of
from optrun.runner.config.targets import foreign_targets
from optrun.runner.figures.style import Look, look_of
from optrun.runner.storage.runs import Run


@dataclass(frozen=True, eq=False)
class Series:
    """One solver config on one problem config: one curve, from one run or from several seeds."""

    label: str
    look: Look
    runs: list[Run]


@dataclass(frozen=True, eq=False)
class Group:
    """One problem config: one figure."""

    title: str
    slug: str
    series: list[Series]

    @property
    def runs(self) -> list[Run]:
        return [run for series in self.series for run in series.runs]


def keys_of(run: Run) -> dict[str, Any]:
    """The config's dotted keys that can change a result."""
    config = run.info["config"]
    return flattened(
        {key: config[key] for key in ("problem", "solver", "stop", "reference", "threads") if key in config}
    )


def code_of(run: Run, section: str) -> dict[str, str]:
    """What tells one version of the solver's or the problem's code from another, with the words for each part."""
    config, environment = run.info["config"], run.info["environment"]
    own = [str((run.info.get("code") or {}).get(target)) for target in foreign_targets(config[section])]
    code = {"code": "+".join(digest[:6] for digest in own)}
    if section == "solver":
        versions, library = environment.get("versions") or {}, str(config["solver"].get("library"))
        library = "scikit-learn" if library in ("sklearn", "liblinear") else library
        code[library] = str(versions.get(library))
        code["optrun"] = str(versions.get("optrun"))
        code["optrun's code"] = str(environment.get("optrun_code") or environment.get("optrun_commit"))[:6]
    return code


def _code_note(run: Run, rivals: list[Run]) -> str:
    """The parts of the solver's code that differ among runs of the same config."""
    own = code_of(run, "solver")
    parts = [part for part in own if any(code_of(rival, "solver")[part] != own[part] for rival in rivals)]
    if "optrun" in parts and len({code_of(rival, "solver")["optrun"] for rival in rivals}) == len(rivals):
        parts = [part for part in parts if part != "optrun's code"]
    return f" ({', '.join(f'{part} {own[part]}' for part in parts)})" if parts else ""


def overridden(run: Run) -> set[str]:
    return {key_of(str(override)) for override in run.info["overrides"]}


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
        for alike in partition(runs, lambda run, section=section: run.info[section]).values():  # type: ignore[misc]
            swept |= {key for key in varying(alike) if key.startswith(f"{section}.")}
    return sorted(swept)


def group_runs(runs: list[Run]) -> list[Group]:
    instances = _instances(runs)
    namesakes = {name: varying(alike) for name, alike in partition(runs, lambda run: run.info["problem"]).items()}
    titles = _briefest(
        [_title(members, set()) for members in instances],
        [_title(members, namesakes[members[0].info["problem"]]) for members in instances],
    )
    slugs = _distinct([re.sub(r"[^A-Za-z0-9.=+-]+", "_", title).strip("_")[:100] for title in titles], "{}_{}")

    swept = varying(runs)
    by_solver = {name: varying(alike) for name, alike in partition(runs, lambda run: run.info["solver"]).items()}
    labelled = [_labelled_curves(members, swept, by_solver) for members in instances]
    variants: dict[str, dict[str, None]] = defaultdict(dict)  # over all figures, so that a variant keeps its look
    for label, members in (curve for curves in labelled for curve in curves.items()):
        variants[members[0].info["solver"]][label] = None

    def series(label: str, members: list[Run]) -> Series:
        labels = list(variants[members[0].info["solver"]])
        return Series(label, look_of(members[0].info["solver"], labels.index(label), len(labels)), members)

    return [
        Group(title, slug, [series(*curve) for curve in curves.items()])
        for title, slug, curves in zip(titles, slugs, labelled, strict=True)
    ]


def _instances(runs: list[Run]) -> list[list[Run]]:
    """Runs share a figure when their problems have one config and, seed for seed, one content."""
    instances: list[list[Run]] = []
    for members in partition(runs, lambda run: json.dumps(run.info["config"]["problem"], sort_keys=True)).values():
        with_data = [run for run in members if run.info.get("data")]
        seeds = partition(with_data, lambda run: run.info["config"]["seed"]).values()
        sources = {(run.info["data"].get("source") or {}).get("fingerprint") for run in with_data}
        versions = partition(with_data, lambda run: repr(code_of(run, "problem"))).values()
        shared = set.intersection(*({content_of(run) for run in alike} for alike in versions)) if with_data else {None}
        if len(sources) > 1 or any(len({content_of(run) for run in alike}) > 1 for alike in seeds):
            instances += partition(members, content_of).values()
        elif not shared:  # the problem's code has changed, and no seed shows that its data have not
            instances += partition(members, lambda run: repr(code_of(run, "problem"))).values()
        else:
            instances.append(members)
    return instances


def content_of(run: Run) -> str | None:
    return (run.info.get("data") or {}).get("fingerprint")


def _title(members: list[Run], differing: set[str]) -> str:
    keys = differing | set().union(*map(overridden, members))
    details = _details(members[0], {key for key in keys if key.startswith("problem.")})
    return members[0].info["problem"] + (f" ({details})" if details else "")


def _labelled_curves(members: list[Run], swept: set[str], by_solver: dict[str, set[str]]) -> dict[str, list[Run]]:
    def setting(run: Run) -> str:
        return repr((sorted(keys_of(run).items()), run.info["config"].get("label")))

    # A run that never started has no record of its code, and joins the others.
    started = {setting(run): run for run in members if run.info.get("data")}
    curves = list(
        partition(
            members,
            lambda run: (
                setting(run),
                repr(code_of(run if run.info.get("data") else started.get(setting(run), run), "solver")),
            ),
        ).values()
    )
    versions = partition((run for run, *_ in curves), lambda run: run.info["solver"])
    local = {name: varying(alike) for name, alike in partition(members, lambda run: run.info["solver"]).items()}

    def label(run: Run, *, brief: bool) -> str:
        name = run.info["solver"]
        own = by_solver[name] | (overridden(run) & swept)
        keys = {key for key in own if key.startswith("solver.")} | local[name]
        details = _details(run, keys & overridden(run) if brief else keys)
        own_label = run.info["config"].get("label") or ", ".join(filter(None, (name, details)))
        return f"{own_label}{_code_note(run, versions[name])}"

    labels = _briefest(*([label(run, brief=brief) for run, *_ in curves] for brief in (True, False)))
    return dict(zip(labels, curves, strict=True))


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
