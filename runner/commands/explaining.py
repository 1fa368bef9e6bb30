"""The command `optrun help`, which describes problems, solvers and config keys."""

import difflib
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from optrun.problems.core import InputError
from optrun.problems.support.checking import did_you_mean
from optrun.problems.support.docstrings import docstring_of
from optrun.problems.support.unused_keys import inapplicable_keys
from optrun.runner.commands.listing import description_of
from optrun.runner.config import targets
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.hydra_errors import explaining_hydra_errors
from optrun.runner.config.keys import SECTIONS, Key, keys_of_node, keys_of_section
from optrun.runner.config.overrides import key_of
from optrun.runner.config.solver_files import describe_solver_file, files_matching
from optrun.runner.console import Console
from optrun.runner.workers.queries import ask_worker

_GROUPS = ("problem", "solver")
_COMMON_SECTIONS = ("", "stop", "reference")  # "" is the top level of the config
_LINE_WIDTH = 100
_INDENT = " " * 6


class _Choice(NamedTuple):
    """This names one problem or solver, as in solver=fista, where "solver" is the group and "fista" is the option."""

    group: str
    option: str

    def __str__(self) -> str:
        return f"{self.group}={self.option}"


def explain(composer: Composer, words: Sequence[str], console: Console) -> None:
    """Print the help for the words that follow `optrun help`.

    A word is a problem, a solver or its file, a section of the config such as `plot`, or a single key. If there are
    keys, the problems and solvers only say whose keys are meant. Without any words, the common keys are shown.
    """
    targets.add_code_folders(composer.code_folders())
    if not words:
        _print_keys([key for section in _COMMON_SECTIONS for key in keys_of_section(section)], console)
        console.say("For the other keys: optrun help plot, optrun help problem=NAME, optrun help solver=NAME")
        return
    solver_files = [file for word in words for file in _solver_files_named_by(word)]
    for file in solver_files:
        _print_solver_file(file, console)
    words = [word for word in map(_without_solver_files, words) if word]
    choices = [choice for word in words for choice in _choices_named_by(composer, word)]
    key_names = [key_of(word) for word in words if not _choices_named_by(composer, word)]
    if not key_names:
        for choice in choices:
            _print_choice(composer, choice, console)
    for name in key_names:
        _print_keys(keys_of_section(name) if name in SECTIONS else _find_keys(composer, name, choices), console)


def _solver_files_named_by(word: str) -> list[str]:
    """Return the files that a word such as `mine.py` or `solver=fista,class/*.py` names."""
    if "=" in word and not word.startswith("solver="):
        return []
    files = []
    for pattern in word.removeprefix("solver=").split(","):
        if pattern.endswith(".py"):
            files += files_matching(pattern)
    return files


def _without_solver_files(word: str) -> str:
    """Return the word without the solver files that it names, or "" if it names nothing else."""
    if not _solver_files_named_by(word):
        return word
    names = [name for name in word.removeprefix("solver=").split(",") if not name.endswith(".py")]
    return f"solver={','.join(names)}" if names else ""


def _print_solver_file(file: str, console: Console) -> None:
    """Print which solver a file defines, and its docstring. The file is executed in a worker process."""
    signature, docstring = ask_worker(file, _describe_solver_file, file)
    console.say(f"solver={file}: {signature}", "bold")
    console.say(f"\n{docstring or 'Neither the solver nor its file has a docstring.'}\n")
    console.say("A solver's file takes no keys. To set its arguments, write a YAML file for it in conf/solver/.\n")


def _describe_solver_file(file: str) -> tuple[str, str]:
    try:
        return describe_solver_file(str(Path(file).absolute()))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Loading {file} failed: {targets.describe_exception(error)}") from None


def _choices_named_by(composer: Composer, word: str) -> list[_Choice]:
    """Return the problems and solvers that a word such as `fista` or `solver=ista,fista` names. A key names none."""
    if "=" not in word:
        return [_Choice(group, word) for group in _GROUPS if word in composer.options(group)]
    group, _, options = word.partition("=")
    if group not in _GROUPS:
        return []
    known = composer.options(group)
    for option in options.split(","):
        if option not in known:
            raise InputError(f"There is no {group} named {option}. {did_you_mean(option, known, group + 's')}")
    return [_Choice(group, option) for option in options.split(",")]


def _config_of(composer: Composer, choice: _Choice) -> dict[str, Any]:
    with explaining_hydra_errors(composer, []):
        return composer.option(choice.group, choice.option)


def _applicable_keys(composer: Composer, choice: _Choice) -> list[Key]:
    """Return the keys of a problem or solver, except those that it shares with others but never uses."""
    config = _config_of(composer, choice)
    hidden = [f"{choice.group}.{name}" for name in inapplicable_keys(targets.factory_of(config, choice.group))]
    return [key for key in keys_of_node(config, choice.group) if key_of(key.name) not in hidden]


def _find_keys(composer: Composer, name: str, choices: list[_Choice]) -> list[Key]:
    """Return each distinct meaning of the key `name`, which may lack its prefix, as `tol` does for `stop.tol`."""
    keys = [key for section in SECTIONS for key in keys_of_section(section)]
    for choice in _choices_to_search(composer, name, choices):
        keys += [key._replace(value=f"{key.value}  (in {choice})") for key in _applicable_keys(composer, choice)]
    matches = [key for key in keys if name in (key_of(key.name), key.name.rpartition(".")[2])]
    if not matches:
        raise _unknown_name_error(composer, name, choices, keys)
    # A key with a leading + is absent from its YAML file, so an example without the + is preferred.
    by_meaning: dict[tuple[str, str], Key] = {}
    for key in sorted(matches, key=lambda key: key.name.startswith("+")):
        by_meaning.setdefault((key_of(key.name), key.meaning), key)
    return list(by_meaning.values())


def _choices_to_search(composer: Composer, name: str, choices: list[_Choice]) -> list[_Choice]:
    """Return the problems and solvers in which to look for a key: the chosen ones, or else all the packaged ones."""
    to_search = []
    for group in _GROUPS:
        if "." in name and not name.startswith(f"{group}."):
            continue
        if chosen := [choice for choice in choices if choice.group == group]:
            to_search += chosen
            continue
        for option in composer.options(group):
            choice = _Choice(group, option)
            if not any(targets.external_targets(_config_of(composer, choice))):  # a user's code is not imported unasked
                to_search.append(choice)
    return to_search


def _unknown_name_error(composer: Composer, name: str, choices: list[_Choice], keys: list[Key]) -> InputError:
    for choice in choices:
        if name.startswith(f"{choice.group}."):
            return InputError(f"{choice} has no key {name}. `optrun help {choice}` lists its keys.")
    known = {key_of(key.name) for key in keys} | {*composer.options("problem"), *composer.options("solver")}
    similar = difflib.get_close_matches(name, known, n=1)
    hint = f"Did you mean {similar[0]}?" if similar else "`optrun list` shows the problems and the solvers."
    return InputError(f"There is no key, problem or solver named {name}. {hint}")


def _print_choice(composer: Composer, choice: _Choice, console: Console) -> None:
    """Print the description of a problem or solver, followed by its keys."""
    console.say(f"{choice}: {description_of(composer, choice.group, choice.option)}", "bold")
    docstring = docstring_of(targets.factory_of(_config_of(composer, choice), choice.group))
    description = docstring._replace(parameters={}, example="").formatted()  # the parameters follow as keys
    console.say(f"\n{description}\n")
    _print_keys(_applicable_keys(composer, choice), console)


def _print_keys(keys: Iterable[Key], console: Console) -> None:
    for key in keys:
        console.say(f"  {key.name}={key.value}", "bold")
        if key.meaning:
            console.say(textwrap.fill(key.meaning, _LINE_WIDTH, initial_indent=_INDENT, subsequent_indent=_INDENT))
    console.say()
