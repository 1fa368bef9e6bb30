"""Write the pages in docs/reference/ from the docstrings and the packaged configs: python docs/reference.py

Each function whose name ends in `_page` returns the Markdown paragraphs of one page. Empty paragraphs are dropped.
"""

import inspect
import re
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from types import ModuleType

from optrun import problems, runner, solvers
from optrun.problems.support.docstrings import docstring_of, parameters_of
from optrun.problems.support.unused_keys import inapplicable_keys
from optrun.runner.checks.findings import CheckResult
from optrun.runner.commands.listing import description_of
from optrun.runner.comparison import Comparison
from optrun.runner.config.headers import solver_headers
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.keys import SECTIONS, format_value, keys_of_section

FOLDER = Path(__file__).with_name("reference")
# A parameter that has one description in at least this many problems is described once, at the top of their page.
MIN_PROBLEMS_SHARING = 4
# Public functions return these classes, which are in no `__all__`.
RESULTS = {"Comparison": Comparison, "CheckResult": CheckResult}
# The methods and properties that get a subsection, by the name of their class.
METHODS = {
    "Problem": ["objective", "dense_hessian", "split"],
    "SampleLoss": ["n_samples", "sample_gradient"],
    "Run": ["status", "trace", "solution"],
    "Comparison": ["traces", "summary", "plot", "table"],
}
IMPORTS = "The examples assume `import numpy as np` and `from optrun import problems, runner, solvers`."

_CODE_SPAN = re.compile(r"(`+[^`]+`+)")
# An underscore after a word of three or more letters other than "prox" is part of a name, as in step_factor.
_SUBSCRIPT = re.compile(r"_\{(.*?)\}|(?:(?<![a-z]{3})|(?<=prox))_(\w+|\*)")


def markdown(text: str) -> str:
    """Convert docstring text to Markdown. Outside backticks, x_k and x_{k+1} get subscripts and * is escaped."""
    converted = []
    for part in _CODE_SPAN.split(text):
        if not part.startswith("`"):
            part = _SUBSCRIPT.sub(lambda match: f"<sub>{match[1] or match[2]}</sub>", part).replace("*", r"\*")
        converted.append(part)
    return "".join(converted)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return a Markdown table, or the empty string if there are no rows."""
    if not rows:
        return ""
    body = [[markdown(cell).replace("|", r"\|") for cell in row] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in [header, ["---"] * len(header), *body])


def default_cell(parameter: inspect.Parameter) -> str:
    """Return the default value as code, if it is a string, a number or None, and otherwise the empty string."""
    return f"`{parameter.default!r}`" if isinstance(parameter.default, str | int | float | None) else ""


def description(documented: object, omitted_parameters: Collection[str] = ()) -> list[str]:
    """Return the Markdown paragraphs for all parts of an object's docstring except its example."""
    docstring, signature = docstring_of(documented), parameters_of(documented)
    parameter_rows = [
        [f"`{name}`", default_cell(signature[name]), meaning]
        for name, meaning in docstring.parameters.items()
        if name not in omitted_parameters
    ]
    attribute_rows = [[f"`{name}`", meaning] for name, meaning in docstring.attributes.items()]
    paragraphs = [
        markdown(docstring.text),
        table(["parameter", "default", "meaning"], parameter_rows),
        table(["attribute", "meaning"], attribute_rows),
    ]
    if docstring.returns:
        paragraphs.append(f"**Returns:** {markdown(docstring.returns)}")
    if docstring.yields:
        paragraphs.append(f"**Yields:** {markdown(docstring.yields)}")
    for exception, condition in docstring.raises:
        paragraphs.append(f"**Raises `{exception}`:** {markdown(condition)}")
    return paragraphs


def entry(name: str, documented: object, *extra: str, omitted_parameters: Collection[str] = ()) -> list[str]:
    """Return the section for a public name: its description, the extra paragraphs, its methods and its example."""
    paragraphs = [f"## `{name}`", *description(documented, omitted_parameters), *extra]
    for method_name in METHODS.get(name, ()):
        method = inspect.getattr_static(documented, method_name)
        heading = f"{name}.{method_name}"
        if inspect.isfunction(method):
            _self, *arguments = parameters_of(method)
            heading += f"({', '.join(arguments)})"
        paragraphs += [f"### `{heading}`", *description(method)]
    return [*paragraphs, f"```pycon\n{docstring_of(documented).example}\n```"]


def public(package: ModuleType) -> dict[str, object]:
    """Return the objects in a package's `__all__` by name, in alphabetical order."""
    return {name: getattr(package, name) for name in sorted(package.__all__, key=str.casefold)}


def configs_of(composer: Composer, group: str, name: str) -> dict[str, dict]:
    """Return the configs in the group "problem" or "solver" whose `_target_` is the given public name."""
    configs = {option: composer.option(group, option) for option in composer.options(group)}
    return {option: config for option, config in configs.items() if config["_target_"] == f"optrun.{group}s.{name}"}


def changed_defaults(config: dict, target: object) -> str:
    """List the keys whose value in a config differs from the default in its target's signature."""
    signature = parameters_of(target)
    changed = [key for key in config if key in signature and config[key] != signature[key].default]
    return ", ".join(f"`{key}={format_value(config[key])}`" for key in changed)


def shared_parameters(functions: Collection[object]) -> dict[str, str]:
    """Return the description of each parameter that many of the functions describe in identical words."""
    counts = Counter(pair for function in functions for pair in docstring_of(function).parameters.items())
    shared: dict[str, str] = {}
    for (key, meaning), count in counts.most_common():
        if count >= MIN_PROBLEMS_SHARING:
            shared.setdefault(key, meaning)
    return shared


def problems_page(composer: Composer) -> list[str]:
    functions = {name: function for name, function in public(problems).items() if configs_of(composer, "problem", name)}
    shared = shared_parameters(functions.values())
    paragraphs = [
        "# Packaged problems",
        "Each problem is a function in `optrun.problems`, and `problem=NAME` on the command line. The function's "
        f"parameters are the keys `problem.KEY`, which `optrun help problem=NAME` also explains. {IMPORTS}",
        "## Shared parameters",
        table(["parameter", "meaning"], [[f"`{key}`", meaning] for key, meaning in sorted(shared.items())]),
    ]
    for name, function in functions.items():
        shared_keys = [key for key, meaning in docstring_of(function).parameters.items() if shared.get(key) == meaning]
        listed_keys = [key for key in shared_keys if key not in inapplicable_keys(function)]
        defaults = ", ".join(f"`{key}={parameters_of(function)[key].default!r}`" for key in listed_keys)
        variants = [
            f"`problem={option}` calls this function with {changed_defaults(config, function)}."
            for option, config in configs_of(composer, "problem", name).items()
            if option != name
        ]
        shared_note = f"It also takes the [shared parameters](#shared-parameters) {defaults}."
        paragraphs += entry(name, function, shared_note, *variants, omitted_parameters=shared_keys)
    return paragraphs


def terms_page(composer: Composer) -> list[str]:
    parts = {name: part for name, part in public(problems).items() if not configs_of(composer, "problem", name)}
    listed_first = {name: parts.pop(name) for name in ("Problem", "Loss", "Regulariser", "SampleLoss")}
    paragraphs = [
        "# Parts of problems",
        f"These names of `optrun.problems` are for building a problem of your own. {IMPORTS}",
    ]
    for name, part in (listed_first | parts).items():
        paragraphs += entry(name, part)
    return paragraphs


def heading_anchor(heading: str) -> str:
    """Return the fragment by which a Markdown link refers to a heading."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def solver_title(option: str) -> str:
    """Return the name that legends give to `solver=option`, such as "Proximal Newton" for prox_newton."""
    return solver_headers()[option].title or option


def named_solver_entry(composer: Composer, option: str) -> list[str]:
    """Return the section for `solver=option`. The site indexes the section under its first code span."""
    config = composer.option("solver", option)
    class_name = config["_target_"].rpartition(".")[2]
    solver_class = getattr(solvers, class_name)
    docstring = docstring_of(solver_class)
    summary = docstring.text.partition("\n\n")[0]
    changes = changed_defaults(config, solver_class)
    settings = changes or "its defaults"
    keys = [key for key in config if key in docstring.parameters]
    key_rows = [[f"`solver.{key}`", f"`{format_value(config[key])}`", docstring.parameters[key]] for key in keys]
    return [
        f"## {solver_title(option)}",
        f"`solver={option}`: {description_of(composer, 'solver', option)}.",
        f"This is the class [`{class_name}`](solvers.md#{heading_anchor(class_name)}) with {settings}. "
        + markdown(summary),
        table(["key", "default", "meaning"], key_rows),
    ]


def named_solvers_page(composer: Composer) -> list[str]:
    options = sorted(composer.options("solver"), key=lambda option: solver_title(option).casefold())
    paragraphs = [
        "# Solvers by name",
        "This page has an entry for each `solver=NAME`, with the keys in its config. The entry links to the solver's "
        "[class](solvers.md), which gives the whole method and any further keys. "
        "[What fits what](../solvers.md#what-fits-what) shows the problems that each solver accepts.",
    ]
    for option in options:
        paragraphs += named_solver_entry(composer, option)
    return paragraphs


def solvers_page(composer: Composer) -> list[str]:
    paragraphs = [
        "# Solver classes",
        "Each [`solver=NAME`](named_solvers.md) is a class of `optrun.solvers` with some of its parameters set. The "
        f"parameters are the keys `solver.KEY`, which `optrun help solver=NAME` also explains. {IMPORTS}",
    ]
    for name, documented in public(solvers).items():
        paragraphs += entry(name, documented, solvers_of_class(composer, name), needs_table(documented))
    return paragraphs


def solvers_of_class(composer: Composer, class_name: str) -> str:
    """Return a Markdown list of each `solver=NAME` that builds the given class, with the parameters that it sets."""
    lines = []
    for option, config in configs_of(composer, "solver", class_name).items():
        link = f"[`solver={option}`](named_solvers.md#{heading_anchor(solver_title(option))})"
        changes = changed_defaults(config, getattr(solvers, class_name))
        lines.append(f"- {link} sets {changes}." if changes else f"- {link} has the defaults.")
    return "\n".join(lines)


def needs_table(documented: object) -> str:
    """Return a table of the requirements that the module `solvers.needs` defines, and nothing for any other object."""
    if not inspect.ismodule(documented):
        return ""
    rows = [[f"`{name}`", need.words] for name, need in vars(documented).items() if isinstance(need, solvers.Need)]
    return table(["need", "asks for"], rows)


def runner_page(composer: Composer) -> list[str]:
    paragraphs = [
        "# Running from Python",
        "These names of `optrun.runner` run experiments and open their results. The package also exports "
        f"[`InputError`](terms.md#inputerror). {IMPORTS}",
    ]
    for name, documented in (public(runner) | RESULTS).items():
        if name != "InputError":
            paragraphs += entry(name, documented)
    return paragraphs


def keys_page(composer: Composer) -> list[str]:
    paragraphs = [
        "# Common keys",
        "These are the keys outside [the problem](problems.md) and [the solver](named_solvers.md). `optrun help` and "
        "`optrun help plot` print them too.",
    ]
    for section, settings_class in SECTIONS.items():
        if section:
            paragraphs += [f"## `{section}`", markdown(docstring_of(settings_class).text)]
        else:
            paragraphs.append("## The top level")
        rows = [[f"`{key.name}`", f"`{key.value}`", key.meaning] for key in keys_of_section(section)]
        paragraphs.append(table(["key", "default", "meaning"], rows))
    return paragraphs


def pages() -> dict[Path, str]:
    """Return the text of each reference page, by its path."""
    composer = Composer()
    paragraphs_by_page = {
        "problems": problems_page(composer),
        "terms": terms_page(composer),
        "named_solvers": named_solvers_page(composer),
        "solvers": solvers_page(composer),
        "runner": runner_page(composer),
        "keys": keys_page(composer),
    }
    notice = "<!-- docs/reference.py writes this page from the source. -->"
    return {
        FOLDER / f"{name}.md": "\n\n".join(filter(None, [*paragraphs, notice])) + "\n"
        for name, paragraphs in paragraphs_by_page.items()
    }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for path, text in pages().items():
        path.write_text(text, "utf-8")
