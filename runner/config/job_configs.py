"""Turn a config that Hydra has composed into a checked job.

The job's config is a plain dictionary in which every default is written out and every input path is absolute. It is
stored with the results, so that the job can be run again from any folder, even after a default has changed.
"""

import copy
import dataclasses
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from optrun.problems.core import InputError
from optrun.problems.data.collection import BUNDLED
from optrun.problems.data.named import is_named, locate
from optrun.problems.support.checking import UnknownKeyError
from optrun.runner.config import targets
from optrun.runner.config.hydra_bridge import Composer, set_current_config
from optrun.runner.config.job import Job, is_start_file
from optrun.runner.config.overrides import flattened, key_of
from optrun.runner.config.plot_settings import check_plot_settings, read_plot_file
from optrun.runner.config.schema import Settings
from optrun.runner.config.solver_files import solver_file_config
from optrun.runner.workers.queries import ask_worker

T = TypeVar("T")

# A function of this type takes a job's config, which it may change, and the job's overrides. It returns `Job.objects`,
# a dict of the "problem", the "solver" and the "metrics" that were made in Python.
InsertObjects = Callable[[dict[str, Any], list[str]], dict[str, Any]]

_STANDARD_KEYS = {"hydra", "problem", "solver", *(field.name for field in dataclasses.fields(Settings))}
# The results of `_ask_once`. Each command has its own composer, and so sees any edit of the user's code.
_answers: WeakKeyDictionary[Composer, dict[tuple[str, str], Any]] = WeakKeyDictionary()


def make_job(
    composer: Composer, composed: DictConfig, overrides: list[str], insert_objects: InsertObjects | None = None
) -> Job:
    """Check a composed config and return its job.

    The solver is built as a test, unless it comes from `solver=FILE.py`. The problem is not built.

    Args:
        composer: The composer that read the config.
        composed: The config of one job, including the section `hydra`.
        overrides: The overrides from which the config was composed.
        insert_objects: Supplies the parts of the job that were made in Python, if there are any.

    Raises:
        InputError: If a key or a value is invalid.
    """
    config = _as_plain_dict(composed)
    if composer.additional_folders:  # the user's config files must not replace packaged ones of the same name
        composer.refuse_shadowing_configs(composer.files_in(list(filter(composer.is_choice, overrides))))
    code_folders = composer.code_folders()
    targets.add_code_folders(code_folders)
    for group in ("problem", "solver"):
        config[group] = _checked_node(composer, config.get(group), group, composed.hydra.runtime.choices.get(group))
    config["solver"] = solver_file_config(overrides, partial(composer.options, "solver")) or config["solver"]
    objects = insert_objects(config, overrides) if insert_objects else {}
    _make_input_paths_absolute(config["problem"])
    _apply_plot_file(config, overrides)

    draft = Job(config)
    check_plot_settings(draft.settings.plot)
    job = Job(config | dataclasses.asdict(draft.settings), overrides, code_folders if draft.own_code else [], objects)
    if job.solver_file:
        return job  # the file first runs inside its job, so that a broken file does not stop the other jobs
    # The solver's constructor checks which values may be combined.
    if "solver" not in objects and any(targets.external_targets(config["solver"])):
        _ask_once(composer, config["solver"], _try_building_solver, Job(job.config, code_folders=code_folders))
    else:
        job.build_solver()
    unset = {} if "solver" in objects else _overridden_solver_defaults(composer, config["solver"], overrides)
    return dataclasses.replace(job, unset=unset) if unset else job


def _try_building_solver(job: Job) -> None:
    job.build_solver()


def _with_defaults(composer: Composer, node: dict[str, Any], group: str) -> dict[str, Any]:
    """Return `targets.with_defaults(node, group)`, without importing a user's module into this process."""
    if "_target_" not in node or not any(targets.external_targets(node)):
        return targets.with_defaults(node, group)
    return _ask_once(composer, node, targets.with_defaults, node, group)


def _ask_once(composer: Composer, node: dict[str, Any], function: Callable[..., T], *arguments: object) -> T:
    """Return `function(*arguments)` from a worker process, which is asked once for all jobs with the same node."""
    answers = _answers.setdefault(composer, {})
    question = function.__name__, repr(node)
    if question not in answers:
        answers[question] = ask_worker(str(node["_target_"]), function, *arguments)
    return copy.deepcopy(answers[question])


def _as_plain_dict(composed: DictConfig) -> dict[str, Any]:
    """Return the config with every ${…} evaluated, and without the section `hydra` and the user's variables."""
    set_current_config(composed)
    config = {}
    for key in map(str, composed):
        if key in _STANDARD_KEYS and key != "hydra":
            value = composed[key]
            if OmegaConf.is_config(value):
                value = OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
            config[key] = value
    return config


def _checked_node(composer: Composer, node: object, group: str, option: str | None) -> dict[str, Any]:
    """Return the config of the problem or the solver that was chosen as `group=option`, with its name and defaults."""
    if not isinstance(node, dict):
        raise InputError(f"The config has no {group}. Choose one with {group}=NAME; `optrun list` shows the names.")
    try:
        return {"name": option or group, **_with_defaults(composer, node, group)}
    except UnknownKeyError as error:
        if not option:
            raise
        message = str(error).replace("There is no key", f"{group}={option} has no key", 1)
        raise UnknownKeyError(message, error.key) from None


def _make_input_paths_absolute(problem: dict[str, Any]) -> None:
    """Change the keys `data` and `x0` of a problem's config to absolute paths, if they name files that optrun reads."""
    data = problem.get("data")
    # `data` may instead name a data set that is shipped with optrun (`BUNDLED`) or published (`is_named`).
    is_file = isinstance(data, str) and data not in BUNDLED and not is_named(data)
    if is_file and not any(targets.external_targets(problem)):
        problem["data"] = str(locate(problem["data"], []).absolute())
    if is_start_file(problem):
        problem["x0"] = str(Path(problem["x0"]).expanduser().absolute())


def _apply_plot_file(config: dict[str, Any], overrides: list[str]) -> None:
    """Copy the settings in `plot.file` into the config, except for those that an override sets."""
    plot = config.get("plot")
    if isinstance(plot, dict) and plot.get("file"):
        overridden = {key.split(".")[1] for key in map(key_of, overrides) if key.startswith("plot.")}
        plot.update({key: value for key, value in read_plot_file(plot["file"]).items() if key not in overridden})


def _overridden_solver_defaults(composer: Composer, solver: dict[str, Any], overrides: list[str]) -> dict[str, Any]:
    """Return the default value of each key of a packaged solver that an override changed.

    The runner repeats the run with each of these defaults, to warn if the override had no effect. A user's solver may
    have side effects, so it is never repeated, and the result for it is empty.
    """
    names = [key.removeprefix("solver.") for key in map(key_of, overrides) if key.startswith("solver.")]
    if not names or any(targets.external_targets(solver)):
        return {}
    try:
        defaults = targets.with_defaults(composer.option("solver", solver["name"]), "solver")
    except (HydraException, OmegaConfBaseException, InputError):  # its YAML file depends on the rest of the config
        return {}
    return {name: defaults[name] for name in names if name in defaults and defaults[name] != solver.get(name)}


def unused_variable_warnings(composed: DictConfig) -> list[str]:
    """Return a warning for each variable that no value refers to, because it is probably a key in the wrong section.

    A variable is a top-level key that the user added, such as n in `+n=20 problem.n=${n}`.
    """
    text = OmegaConf.to_yaml(composed)
    all_keys = flattened(cast(dict, OmegaConf.to_container(composed)))
    warnings = []
    for variable in map(str, composed):
        # This matches ${n}, ${..n} and an argument of a resolver, as in ${oc.select:n}.
        reference = rf"\$\{{([^}}]*[:,])?[\s.]*{re.escape(variable)}\b"
        if variable in _STANDARD_KEYS or re.search(reference, text):
            continue
        warning = f"optrun has no key {variable} and no value refers to ${{{variable}}}, so {variable} has no effect."
        same_name = [key for key in all_keys if key.endswith(f".{variable}") and "hydra." not in key]
        if same_name:
            warning += f" Did you mean {' or '.join(same_name)}?"
        warnings.append(warning)
    return warnings
