"""Parse Google-style docstrings, so that help(), `optrun help` and the manual all show one text.

A docstring consists of free text and of sections. A section is a heading, such as `Args:` or `Returns:`, followed by
indented lines.
"""

import inspect
import re
import textwrap
from collections.abc import Iterable
from typing import NamedTuple

from optrun.problems.support.checking import signature_of

_INDENT = "    "
_LINE_WIDTH = 112
_SECTION = re.compile(
    rf"^(?P<heading>Args|Attributes|Returns|Yields|Raises|Example):\n(?P<body>(?:{_INDENT}.*\n|\n)*)", re.MULTILINE
)
# An entry starts with "name: ", "*name: " or "name (type): ". Its further lines are indented.
_ENTRY_NAME = re.compile(r"^\**([\w.]+)(?: \(.*?\))?:\s", re.MULTILINE)


class Docstring(NamedTuple):
    """A docstring is split into these parts. A part that the docstring does not have is empty.

    Attributes:
        text: Everything outside the sections.
        parameters: The description of each parameter under `Args:`, by name.
        attributes: The description of each attribute under `Attributes:`, by name.
        returns: The text under `Returns:`.
        yields: The text under `Yields:`.
        raises: The name of each exception under `Raises:`, with the condition on which it is raised.
        example: The interactive session under `Example:`.
    """

    text: str
    parameters: dict[str, str]
    attributes: dict[str, str]
    returns: str
    yields: str
    raises: list[tuple[str, str]]
    example: str

    def formatted(self) -> str:
        """Return the parts joined into a Google-style docstring."""
        sections = {
            "Args": _format_entries(self.parameters.items()),
            "Attributes": _format_entries(self.attributes.items()),
            "Returns": textwrap.indent(self.returns, _INDENT),
            "Yields": textwrap.indent(self.yields, _INDENT),
            "Raises": _format_entries(self.raises),
            "Example": textwrap.indent(self.example, _INDENT),
        }
        paragraphs = [f"{heading}:\n{body}" for heading, body in sections.items() if body]
        return "\n\n".join([self.text, *paragraphs])


def parse_docstring(docstring: str | None) -> Docstring:
    """Split a Google-style docstring into its free text and its sections."""
    source = inspect.cleandoc(docstring or "") + "\n"
    sections = {match["heading"]: textwrap.dedent(match["body"]).strip() for match in _SECTION.finditer(source)}
    return Docstring(
        text=_SECTION.sub("", source).strip(),
        parameters=dict(_parse_entries(sections.get("Args", ""))),
        attributes=dict(_parse_entries(sections.get("Attributes", ""))),
        returns=sections.get("Returns", ""),
        yields=sections.get("Yields", ""),
        raises=_parse_entries(sections.get("Raises", "")),
        example=sections.get("Example", ""),
    )


def _parse_entries(section: str) -> list[tuple[str, str]]:
    """Return the name and the description, on one line, of each "name: description" in a section."""
    parts = _ENTRY_NAME.split(section)
    names, descriptions = parts[1::2], parts[2::2]
    return [(name, " ".join(description.split())) for name, description in zip(names, descriptions, strict=True)]


def _format_entries(entries: Iterable[tuple[str, str]]) -> str:
    wrapper = textwrap.TextWrapper(_LINE_WIDTH, _INDENT, 2 * _INDENT, break_on_hyphens=False)
    return "\n".join(wrapper.fill(f"{name}: {description}") for name, description in entries)


def docstring_of(documented: object, *fallbacks: object) -> Docstring:
    """Return the parsed docstring of an object, completed with the descriptions of parameters that it inherits.

    Args:
        documented: A class, function, property or module.
        fallbacks: Classes or functions whose docstrings describe further parameters of `documented`.

    Returns:
        The docstring, whose `parameters` follow the order of the signature. A parameter that the docstring itself does
        not describe takes its description from a base class, or else from the fallbacks.
    """
    descriptions: dict[str, str] = {}
    for source in (*fallbacks, documented):
        bases_first = reversed(source.__mro__) if inspect.isclass(source) else [source]
        for base in bases_first:
            descriptions |= parse_docstring(base.__doc__).parameters
    in_order = {name: descriptions[name] for name in parameters_of(documented) if name in descriptions}
    return parse_docstring(documented.__doc__)._replace(parameters=in_order)


def parameters_of(documented: object) -> dict[str, inspect.Parameter]:
    """Return the public parameters of a class or function by name. A module, a protocol or an exception has none."""
    if not callable(documented) or getattr(documented, "_is_protocol", False):
        return {}
    try:
        parameters = signature_of(documented).parameters
    except ValueError:  # classes that are built into Python, such as exceptions, have no signature
        return {}
    return {name: parameter for name, parameter in parameters.items() if not name.startswith("_")}


def complete_docstrings(public_objects: Iterable[object]) -> None:
    """Add the inherited parameters to the docstring of each class, so that help() describes every parameter."""
    for public_class in filter(inspect.isclass, public_objects):
        completed = docstring_of(public_class)
        if completed.parameters != parse_docstring(public_class.__doc__).parameters:
            public_class.__doc__ = completed.formatted()
        # Python 3.14 leaves this internal object in a NamedTuple, and help() would print its address.
        if "__classdictcell__" in vars(public_class):
            delattr(public_class, "__classdictcell__")
