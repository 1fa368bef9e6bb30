"""Parsing docstrings, and showing their sections in help() and in the reference."""

from dataclasses import dataclass

import reference
from optrun.problems.support.docstrings import complete_docstrings, docstring_of, parse_docstring
from support import command, write


def shrink(x, threshold=1.0):
    """Soft-threshold a vector.

    Args:
        x: The vector,
            of shape (p,).
        threshold (float): The amount of shrinkage.

    Returns:
        The vector x_new: each entry
        is nearer to 0.

    Raises:
        InputError: If the threshold
            is negative.
        InputError: If x is empty.

    See Beck (2017).

    Example:
        >>> 1 + 1
        2
    """


def test_each_section_is_kept_apart_from_the_others():
    docstring = docstring_of(shrink)
    assert docstring.text == "Soft-threshold a vector.\n\nSee Beck (2017)."
    assert docstring.parameters == {"x": "The vector, of shape (p,).", "threshold": "The amount of shrinkage."}
    assert docstring.returns == "The vector x_new: each entry\nis nearer to 0."
    assert docstring.raises == [("InputError", "If the threshold is negative."), ("InputError", "If x is empty.")]
    assert docstring.example == ">>> 1 + 1\n2"


def test_formatting_a_docstring_loses_no_section():
    docstring = docstring_of(shrink)
    assert parse_docstring(docstring.formatted()) == docstring


def test_a_class_gains_the_parameters_of_its_base_and_keeps_its_other_sections():
    @dataclass
    class Base:
        """Take steps.

        Args:
            step: The step size.
        """

        step: float = 1.0

    @dataclass
    class Derived(Base):
        """Take steps with momentum.

        Args:
            momentum: The weight of the last step.

        Raises:
            InputError: If the momentum is 1.
        """

        momentum: float = 0.5

    complete_docstrings([Derived])
    assert Derived.__doc__ == (
        "Take steps with momentum.\n\n"
        "Args:\n    step: The step size.\n    momentum: The weight of the last step.\n\n"
        "Raises:\n    InputError: If the momentum is 1."
    )


def test_the_reference_shows_what_a_function_returns_and_raises():
    paragraphs = reference.entry("shrink", shrink)
    assert "**Returns:** The vector x<sub>new</sub>: each entry\nis nearer to 0." in paragraphs
    assert "**Raises `InputError`:** If x is empty." in paragraphs


def test_optrun_help_shows_the_sections_apart_from_the_last_key(capsys):
    docstring = "Mine.\n\nArgs:\n    reach: How far to go.\n\nRaises:\n    InputError: If the loss is not smooth."
    write("mine.py", f'def solve(problem, record, reach=1):\n    """{docstring}"""')
    write("conf/solver/mine.yaml", "_target_: mine.solve\nreach: 2")
    _, output = command(capsys, "help", "solver=mine")
    assert "Raises:\n    InputError: If the loss is not smooth.\n" in output
    assert output.rstrip().endswith("How far to go.")
