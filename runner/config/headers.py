"""Read the facts that a packaged config file declares about itself in the comments at its top.

The header of conf/solver/fista.yaml, for example, is:

    # Accelerated proximal gradient; Nesterov's method where g is 0 or a constraint
    # title: FISTA
    # style: 1
    # reserved: true

The first line describes the config, and the others are optional. They are comments, and not keys, because a key would
be inherited by every config that builds on this one, and would be stored with each run.

Tab completion imports this module, so it must not import NumPy.
"""

import functools
import itertools
import re
from dataclasses import dataclass
from importlib import resources

_DECLARATION = re.compile(r"# (?P<name>title|style|reserved): (?P<value>.+)")


@dataclass(frozen=True)
class Header:
    """The declarations at the top of a config file.

    Args:
        title: A solver's name in legends and tables. Without a title, the name of the file is shown.
        style: The number that selects a solver's usual colour and marker. No two solvers have the same number. A solver
            without a number gets a colour and a marker that are free in each figure.
        reserved: Whether a user's config of the same name is refused. Leave this out of a new config: users may already
            have a file of that name, which must keep working.
    """

    title: str | None = None
    style: int | None = None
    reserved: bool = False


def parse_header(text: str) -> Header:
    """Return the header of the config file that has this text."""
    comments = itertools.takewhile(lambda line: line.startswith("#"), text.splitlines())
    declared = {match["name"]: match["value"] for match in map(_DECLARATION.fullmatch, comments) if match}
    return Header(
        title=declared.get("title"),
        style=int(declared["style"]) if "style" in declared else None,
        reserved=declared.get("reserved") == "true",
    )


@functools.cache
def solver_headers() -> dict[str, Header]:
    """Return the header of every packaged solver, by the solver's name."""
    return {
        path.name.removesuffix(".yaml"): parse_header(path.read_text("utf-8"))
        for path in (resources.files("optrun.conf") / "solver").iterdir()
        if path.name.endswith(".yaml")
    }


def solver_header(name: str) -> Header:
    """Return the header of the packaged solver with this name, or an empty header if there is no such solver."""
    return solver_headers().get(name, Header())


def hides_reserved_config(own_text: str, packaged_text: str) -> bool:
    """Return whether a user's config must be refused, given its text and that of the packaged config of the same name.

    A copy of the packaged config is allowed, even if its comments differ.
    """
    return parse_header(packaged_text).reserved and _without_comments(own_text) != _without_comments(packaged_text)


def _without_comments(text: str) -> list[str]:
    """Return the lines that affect the composed config. These include Hydra's directive `# @package`."""
    return [line for line in text.splitlines() if not line.startswith("#") or "@package" in line]
