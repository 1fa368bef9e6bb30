"""Format numbers and labels.

A label is kept as matplotlib takes it: mathematics stands between dollar signs, and any other dollar sign is escaped.
matplotlib itself is imported only to check the syntax of a formula that a user wrote.
"""

import functools
import itertools
import math
import re
import unicodedata
from collections.abc import Callable

import numpy as np

MAX_NESTING = 8
"""The greatest depth of braces in a formula. Matplotlib's parser exceeds Python's recursion limit not far beyond it."""

_MAX_POINTS = 1e5  # the size of a formula, such as a huge \hspace, beyond which the font renderer may overflow

# Control characters other than the newline, and the surrogates that stand for undecodable bytes in a file name.
_UNPRINTABLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
_UNESCAPED_DOLLAR = re.compile(r"(?<!\\)\$")
_FORMULA = re.compile(r"(?<!\\)\$(.+?)(?<!\\)\$")

_MIN_DECIMAL, _MAX_DECIMAL = 1e-3, 1e5  # a number of a size outside this range is written with a power of ten
# The plain text of LaTeX commands other than Greek letters.
_PLAIN_COMMANDS = {
    **{"ell": "ℓ", "times": "×", "cdot": "·", "infty": "∞", "sqrt": "√", "star": "*", "nabla": "∇", "approx": "≈"},
    **{"le": "≤", "leq": "≤", "ge": "≥", "geq": "≥", "to": "→", "left": "", "right": ""},
}
_FONT_COMMAND_PREFIXES = ("math", "text", "operator")  # as in \mathbf, \textrm and \operatorname


def _printable(text: str) -> str:
    """Return the text with a space or a replacement mark in place of each character that no font can draw."""
    return _UNPRINTABLE.sub(lambda match: " " if match[0].isspace() else "\N{REPLACEMENT CHARACTER}", text)


def literal(text: str) -> str:
    """Return the text with its dollar signs escaped, so that no part of it is read as mathematics."""
    return _printable(text).replace("$", r"\$")


def shorten(name: object, max_length: int = 28) -> str:
    """Return a name from the user's data as a label of at most `max_length` characters."""
    text = str(name)
    return literal(text if len(text) <= max_length else text[: max_length - 1] + "…")


def superscript(exponent: int) -> str:
    """Return an integer in Unicode superscript characters, such as "⁻⁵"."""
    return str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def number(value: object, digits: int = 6) -> str:
    """Return a value as Unicode text, such as "3·10⁻⁵", which matplotlib draws much faster than a formula.

    A float is rounded to `digits` significant digits. A boolean is written as in the config, as "true" or "false".
    """
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, float) or not math.isfinite(value):
        return re.sub(r"^-(?=\d)", "−", str(value))
    if value == 0 or _MIN_DECIMAL <= abs(value) < _MAX_DECIMAL:
        rounded = float(f"{value:.{digits}g}")
        return f"{rounded:g}".replace("-", "−")
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    power = f"10{superscript(int(exponent))}"
    return power if float(mantissa) == 1 else f"{float(mantissa):g}·{power}".replace("-", "−")


def format_tolerance(tolerance: float) -> str:
    """Return a tolerance as a user would type it, such as "1e-6"."""
    return np.format_float_scientific(tolerance, trim="-", exp_digits=1)


def format_cost(cost: str, value: float | None) -> str:
    """Return the value of a cost for a table. A time is given in seconds, and is shown with its unit."""
    if value is None or math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return "not reached"
    if cost != "time":
        return f"{value:,.0f}" if value == int(value) or value >= 100 else f"{value:.3g}"
    if value < 0.9995:  # anything greater would be rounded to 1000 ms
        return f"{1000 * value:.3g} ms"
    return f"{value:,.2f} s" if value < 10 else f"{value:,.1f} s"


@functools.cache
def is_drawable(text: str) -> bool:
    """Return whether matplotlib can set every formula in the text. A formula cannot span two lines."""
    return all(map(_is_drawable_line, _printable(text).split("\n")))


def _is_drawable_line(line: str) -> bool:
    """Return whether matplotlib can parse one line of a label, and the result has a reasonable size."""
    if len(_UNESCAPED_DOLLAR.findall(line)) < 2:
        return True
    depths = itertools.accumulate({"{": 1, "}": -1}.get(character, 0) for character in line)
    if max(depths) > MAX_NESTING:
        return False
    from matplotlib.mathtext import MathTextParser

    try:
        layout = MathTextParser("path").parse(line)
    except MemoryError:
        raise
    except Exception:  # mostly ValueError, but some malformed formulas cause other errors inside the parser
        return False
    return all(abs(length) < _MAX_POINTS for length in (layout.width, layout.height))


def as_label(text: str) -> str:
    """Return a user's label ready for matplotlib. If a formula in it is malformed, its dollar signs are escaped."""
    text = _printable(text)
    is_paired = all(len(_UNESCAPED_DOLLAR.findall(line)) % 2 == 0 for line in text.split("\n"))
    return text if is_paired and is_drawable(text) else _UNESCAPED_DOLLAR.sub(r"\\$", text)


def convert(text: str, words: Callable[[str], str], maths: Callable[[str], str]) -> str:
    """Return a label with the function `maths` applied to each formula, and `words` to the text between them."""
    parts = _FORMULA.split(text)  # text and formulas alternate, and the first part is text
    return "".join(maths(part) if index % 2 else words(part.replace(r"\$", "$")) for index, part in enumerate(parts))


def as_plain(text: str) -> str:
    """Return a label for a terminal, a CSV file or a web page, with its formulas approximated in Unicode."""
    return convert(text, words=str, maths=_plain_formula)


def _plain_formula(formula: str) -> str:
    """Return a LaTeX formula with its fractions, commands and numerical scripts in Unicode, and without braces."""
    formula = re.sub(r"\\frac\{(.*?)\}\{(.*?)\}", r"(\1)/(\2)", formula)
    formula = re.sub(r"\\([A-Za-z]+)", lambda match: _plain_command(match[1]), formula)
    formula = re.sub(r"\^(\d|\{-?\d+\})", lambda match: superscript(int(match[1].strip("{}"))), formula)
    formula = re.sub(r"_(\d)", lambda match: chr(ord("₀") + int(match[1])), formula)
    formula = re.sub(r"[{}]", "", formula)
    return re.sub(r"\\[,;! ]", " ", formula)  # LaTeX's commands for spaces


def _plain_command(command: str) -> str:
    """Return the character for the name of a LaTeX command, nothing for a change of font, and otherwise the name."""
    # Unicode spells lambda without a b, and a variant such as varphi is shown as the ordinary letter.
    name = command.replace("lambda", "lamda").replace("Lambda", "Lamda").removeprefix("var")
    case = "CAPITAL" if name[:1].isupper() else "SMALL"
    try:
        return unicodedata.lookup(f"GREEK {case} LETTER {name}")
    except KeyError:
        return "" if name.startswith(_FONT_COMMAND_PREFIXES) else _PLAIN_COMMANDS.get(name, name)
