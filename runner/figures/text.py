"""Numbers and labels as matplotlib is to draw them, and as plain text."""

import functools
import math
import re
import unicodedata
from collections.abc import Callable
from typing import Any


def literal(text: str) -> str:
    """Text that will not be read as mathematics."""
    return text.replace("$", r"\$")


def superscript(exponent: int) -> str:
    return str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def number(value: Any, digits: int = 6) -> str:
    """In plain characters, as in 3·10⁻⁵. As mathematics, a figure's numbers would take longer than all the rest."""
    if not isinstance(value, float) or not math.isfinite(value):
        return str(value).lower() if isinstance(value, bool) else re.sub(r"^-(?=\d)", "−", str(value))
    if not value or 1e-3 <= abs(value) < 1e5:
        return f"{float(f'{value:.{digits}g}'):g}".replace("-", "−")
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    factor = f"{float(mantissa):g}·".replace("-", "−").removeprefix("1·")
    return f"{factor}10{superscript(int(exponent))}"


_MATHS = re.compile(r"(?<!\\)\$(.+?)(?<!\\)\$")


@functools.cache
def is_drawable(text: str) -> bool:
    """Whether matplotlib can set its mathematics."""
    if not _MATHS.search(text):
        return True
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(text.replace("\n", " "))
    except ValueError:
        return False
    return True


def as_label(text: str) -> str:
    """A user's label. Dollar signs that do not make sound mathematics are just dollar signs."""
    is_paired = len(re.findall(r"(?<!\\)\$", text)) % 2 == 0
    return text if is_paired and is_drawable(text) else re.sub(r"(?<!\\)\$", r"\\$", text)


def convert(text: str, words: Callable[[str], str], maths: Callable[[str], str]) -> str:
    pieces = _MATHS.split(text)
    return "".join(maths(piece) if odd % 2 else words(piece.replace(r"\$", "$")) for odd, piece in enumerate(pieces))


def as_plain(text: str) -> str:
    """For a terminal, a CSV file or a web page, where mathematics can only be suggested."""

    def symbol(match: re.Match[str]) -> str:
        name = match[1].replace("lambda", "lamda").replace("Lambda", "Lamda").removeprefix("var")
        try:
            return unicodedata.lookup(f"GREEK {'CAPITAL' if name[:1].isupper() else 'SMALL'} LETTER {name}")
        except KeyError:
            known = {"ell": "ℓ", "times": "×", "cdot": "·", "infty": "∞", "sqrt": "√", "star": "*", "nabla": "∇"}
            known |= {"approx": "≈", "le": "≤", "leq": "≤", "ge": "≥", "geq": "≥", "to": "→", "left": "", "right": ""}
            return known.get(name, "" if name.startswith(("math", "text", "operator")) else name)

    def maths(piece: str) -> str:
        piece = re.sub(r"\\([A-Za-z]+)", symbol, re.sub(r"\\frac\{(.*?)\}\{(.*?)\}", r"(\1)/(\2)", piece))
        piece = re.sub(r"\^(\d|\{-?\d+\})", lambda match: superscript(int(match[1].strip("{}"))), piece)
        piece = re.sub(r"_(\d)", lambda match: chr(ord("₀") + int(match[1])), piece)
        return re.sub(r"\\[,;! ]", " ", re.sub(r"[{}]", "", piece))

    return convert(text, str, maths)
