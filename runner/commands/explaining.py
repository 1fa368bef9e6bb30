"""optrun help NAME: what a problem or a solver is, and what its keys mean."""

import difflib
import textwrap
from collections.abc import Iterable, Sequence

from optrun.problems.core import InputError
from optrun.problems.support.checking import did_you_mean
from optrun.problems.support.docstrings import docstring_of
from optrun.runner.commands.listing import description_of
from optrun.runner.config import targets
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.hydra_errors import explaining_hydra_errors
from optrun.runner.config.keys import SECTIONS, Key, keys_of_node, keys_of_section
from optrun.runner.config.overrides import key_of
from optrun.runner.console import Console

_GROUPS = ("problem", "solver")
_WIDTH, _INDENT = 100, " " * 6


def explain(composer: Composer, words: Sequence[str], console: Console) -> None:
    """Each word is a problem, a solver, a section such as plot, or one key. Without any, the common keys are shown."""
    targets.add_code_folders(composer.code_folders())
    choices = [choice for word in words for choice in _choices_in(composer, word)]
    asked = [key_of(word) for word in words if not _choices_in(composer, word)]
    for group, name in () if asked else choices:
        console.say(f"{group}={name}: {description_of(composer, group, name)}", "bold")
        docstring = docstring_of(targets.factory_of(_node(composer, group, name), group))
        console.say(f"\n{docstring._replace(parameters={}, example='').formatted()}\n")
        _show(keys_of_node(_node(composer, group, name), group), console)
    for key in asked:
        _show(keys_of_section(key) if key in SECTIONS else _keys_called(key, composer, choices), console)
    if not words:
        _show([key for section in ("", "stop", "reference") for key in keys_of_section(section)], console)
        console.say("For the others: optrun help plot, optrun help problem=NAME, optrun help solver=NAME")


def _choices_in(composer: Composer, word: str) -> list[tuple[str, str]]:
    group, equals, names = word.partition("=")
    if not equals:
        return [(each, word) for each in _GROUPS if word in composer.options(each)]
    if group not in _GROUPS:
        return []
    for name in names.split(","):
        if name not in (known := composer.options(group)):
            raise InputError(f"There is no {group} named {name}. {did_you_mean(name, known, group + 's')}")
    return [(group, name) for name in names.split(",")]


def _node(composer: Composer, group: str, name: str) -> dict:
    with explaining_hydra_errors(composer, []):
        return composer.option(group, name)


def _keys_called(name: str, composer: Composer, choices: list[tuple[str, str]]) -> list[Key]:
    """A key of the chosen problem or solver; or, where none is chosen, each meaning that it has in any."""
    keys = [key for section in SECTIONS for key in keys_of_section(section)]
    for group in (group for group in _GROUPS if "." not in name or name.startswith(f"{group}.")):
        chosen = [option for own, option in choices if own == group]
        for option in chosen or composer.options(group):
            node = _node(composer, group, option)
            if chosen or not any(targets.external_targets(node)):
                keys += [key._replace(value=f"{key.value}  (in {group}={option})") for key in keys_of_node(node, group)]
    found = [key for key in keys if name in (key_of(key.name), key.name.rpartition(".")[2])]
    if not found:
        known = {key_of(key.name) for key in keys} | {*composer.options("problem"), *composer.options("solver")}
        near = difflib.get_close_matches(name, known, n=1)
        hint = f"Did you mean {near[0]}?" if near else "`optrun list` shows the problems and the solvers."
        raise InputError(f"{name} is no key, problem or solver. {hint}")
    by_meaning: dict[tuple[str, str], Key] = {}
    for key in sorted(found, key=lambda key: key.name.startswith("+")):
        by_meaning.setdefault((key_of(key.name), key.meaning), key)
    return list(by_meaning.values())


def _show(keys: Iterable[Key], console: Console) -> None:
    for key in keys:
        console.say(f"  {key.name}={key.value}", "bold")
        if key.meaning:
            console.say(textwrap.fill(key.meaning, _WIDTH, initial_indent=_INDENT, subsequent_indent=_INDENT))
    console.say()
