"""Translate any label into LaTeX that pdfLaTeX compiles with no package.

Labels come from users and from their data files, so nothing in one is copied into the LaTeX source unchecked.
Text is escaped character by character. A formula, which stands between dollar signs, is parsed and written out again
using only the commands of `latex_commands.py`. Any other command is printed as text.
"""

import itertools
import re
import unicodedata

from optrun.runner.results import latex_commands as known
from optrun.runner.results.text import MAX_NESTING, convert

# A command such as \alpha, an escaped character such as \%, or a single character.
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|.", re.DOTALL)
_PLAIN_IN_FORMULAS = re.compile(r"[A-Za-z0-9 +\-*/=<>()\[\]|.,;:!?@]")
_ESCAPED_IN_TEXT = re.compile(r"\\([_%&#${} ])")


def latex(label: str) -> str:
    """Return LaTeX source that prints the label, with the parts between dollar signs set as mathematics."""
    return convert(unicodedata.normalize("NFC", label), _text, _formula)


def fallback_definitions(source: str) -> list[str]:
    """Return a line that defines each amsmath or amssymb command in the source, unless the document has it already."""
    used = set(_TOKEN.findall(source))
    return [
        rf"\providecommand{{{command}}}{{{fallback}}}%"
        for command, fallback in sorted(known.FALLBACKS.items())
        if command in used
    ]


def _formula(source: str) -> str:
    """Return the formula as LaTeX mathematics, or as the text that was typed if it is malformed."""
    try:
        return f"${_FormulaParser(source).parse()}$"
    except _MalformedFormula:
        return _text(f"${source}$")


class _MalformedFormula(Exception):
    """A formula has unbalanced braces or delimiters, lacks an argument, or is nested too deeply."""


class _FormulaParser:
    """A recursive-descent parser. Each method consumes part of a formula and returns LaTeX for that part."""

    def __init__(self, source: str) -> None:
        self.tokens = _TOKEN.findall(source)
        self.position = 0
        self.depth = 0

    def parse(self) -> str:
        # Two dollar signs with nothing between them would start a displayed equation.
        return self._sequence(end=None) or "{}"

    def _peek(self) -> str | None:
        return self.tokens[self.position] if self.position < len(self.tokens) else None

    def _take(self) -> str:
        token = self._peek()
        if token is None:
            raise _MalformedFormula
        self.position += 1
        return token

    def _take_after_spaces(self) -> str:
        while self._peek() == " ":
            self.position += 1
        return self._take()

    def _sequence(self, end: str | None) -> str:
        """Parse up to the token `end`, which is left unconsumed. None stands for the end of the formula."""
        parts = []
        scripts: set[str] = set()  # which of ^ and _ the last symbol already has
        while self._peek() != end:
            token = self._take()
            if token in ("^", "_", "'"):
                kind = "_" if token == "_" else "^"
                if kind in scripts:  # TeX refuses a double subscript or superscript
                    parts.append("{}")
                    scripts.clear()
                scripts.add(kind)
                parts.append(r"^{\prime}" if token == "'" else kind + self._argument())
            elif token == " ":
                if not (parts and parts[-1].endswith(" ")):  # a command already ends with a space
                    parts.append(token)
            elif token in known.FONT_SWITCHES:
                self._descend()
                parts.append(known.FONT_SWITCHES[token] + _braced(self._sequence(end)))
                self.depth -= 1
            else:
                parts.append(self._symbol(token))
                # A raised or lowered Unicode character brings a script of its own.
                scripts = {"^", "_"} if parts[-1].startswith(("{}^", "{}_")) else set()
        return "".join(parts)

    def _descend(self) -> None:
        self.depth += 1
        if self.depth > 2 * MAX_NESTING:  # a command and its braces count as a level each
            raise _MalformedFormula

    def _enclosed(self, end: str) -> str:
        """Parse up to the token `end`, and consume that too."""
        self._descend()
        content = self._sequence(end)
        self._take()
        self.depth -= 1
        return content

    def _argument(self) -> str:
        """Parse a group or a single symbol, and return it in braces."""
        token = self._take_after_spaces()
        if token in ("^", "_"):
            raise _MalformedFormula
        self._descend()
        content = self._symbol(token)
        self.depth -= 1
        return content if token == "{" else _braced(content)

    def _symbol(self, token: str) -> str:
        """Parse whatever starts with the token: a group, a command with its arguments, or one character."""
        if token == "{":
            return _braced(self._enclosed("}"))
        if token in ("}", r"\right"):
            raise _MalformedFormula
        if token.startswith("\\"):
            return self._command(token)
        if _script_kind(token):
            return self._unicode_script(token)
        return _character_in_formula(token)

    def _unicode_script(self, first: str) -> str:
        kind, characters = _script_kind(first), first
        while (following := self._peek()) and len(following) == 1 and _script_kind(following) == kind:
            characters += self._take()
        return _script(kind, characters)

    def _command(self, command: str) -> str:
        if command in known.SYMBOL_COMMANDS:
            return _terminated(command)
        if command in known.ARGUMENT_COUNTS:
            return command + "".join(self._argument() for _ in range(known.ARGUMENT_COUNTS[command]))
        if command in known.TEXT_COMMANDS:
            return f"{command}{{{self._text_argument()}}}"
        if command == r"\binom":
            return rf"{{{self._argument()}\choose{self._argument()}}}"
        if command == r"\sqrt":
            return self._root()
        if command == r"\left":
            opening = self._delimiter()
            content = self._enclosed(r"\right")
            return rf"\left{opening}{content}\right{self._delimiter()}"
        return rf"\mbox{{{_text(command)}}}"

    def _root(self) -> str:
        if self._peek() != "[":
            return rf"\sqrt{self._argument()}"
        self._take()
        degree = _braced(self._enclosed("]"))
        return rf"\sqrt[{degree}]{self._argument()}"

    def _delimiter(self) -> str:
        token = self._take_after_spaces()
        delimiter = known.UNICODE_SYMBOLS.get(token, token)
        if delimiter not in known.DELIMITERS:
            raise _MalformedFormula
        return _terminated(delimiter)

    def _text_argument(self) -> str:
        """Parse the argument of a command such as \\text. All of it is text, even what looks like a command."""
        if self._take_after_spaces() != "{":
            raise _MalformedFormula
        tokens: list[str] = []
        open_braces = 1
        while True:
            token = self._take()
            open_braces += {"{": 1, "}": -1}.get(token, 0)
            if open_braces == 0:
                return _text(_ESCAPED_IN_TEXT.sub(r"\1", "".join(tokens)))
            tokens.append(token)


def _braced(content: str) -> str:
    """Return the content as a group that can take a subscript and a superscript.

    TeX drops the braces around a lone accented symbol, so {\\hat{x}^1}^2 would have a double superscript.
    An empty group after the symbol prevents that.
    """
    tokens = set(_TOKEN.findall(content))
    if tokens & known.MATH_ACCENTS and tokens & {"^", "_"}:
        content += "{}"
    return f"{{{content}}}"


def _terminated(command: str) -> str:
    """Return the command with a space after it if a letter that follows would otherwise become part of its name."""
    return f"{command} " if command.startswith("\\") and command[-1].isalpha() else command


def _script_kind(character: str) -> str:
    """Return "^" for a raised character such as ², "_" for a lowered one such as ₖ, and "" for any other."""
    tag = unicodedata.decomposition(character).partition(" ")[0]
    return {"<super>": "^", "<sub>": "_"}.get(tag, "")


def _script(kind: str, characters: str) -> str:
    """Return raised or lowered Unicode characters as a superscript or a subscript in math mode."""
    plain = unicodedata.normalize("NFKC", characters)
    content = rf"\{plain}" if plain in ("max", "min") else "".join(map(_character_in_formula, plain))
    return f"{{}}{kind}{{{content}}}"


def _text(text: str) -> str:
    """Return LaTeX for text mode that prints the text exactly as it is."""
    parts = []
    for kind, characters in itertools.groupby(text, _script_kind):
        if kind:
            parts.append(rf"\ensuremath{{{_script(kind, ''.join(characters))}}}")
        else:
            parts.extend(map(_character_in_text, characters))
    return "".join(parts)


def _character_in_formula(character: str) -> str:
    if _PLAIN_IN_FORMULAS.fullmatch(character):
        return character
    if character in known.UNICODE_SYMBOLS:
        return _terminated(known.UNICODE_SYMBOLS[character])
    if character == "~":
        return r"\ "
    return rf"\mbox{{{_character_in_text(character)}}}"


def _character_in_text(character: str) -> str:
    if character in known.UNICODE_SYMBOLS:
        return rf"\ensuremath{{{known.UNICODE_SYMBOLS[character]}}}"
    if character in known.TEXT_ESCAPES:
        return known.TEXT_ESCAPES[character]
    if character.isspace() or unicodedata.category(character).startswith("C"):
        return " "
    if character.isascii():
        return character
    plain = unicodedata.normalize("NFKC", character)
    if plain != character:  # such as ½ or ℝ
        return _text(plain)
    letter, *accents = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(accents) == 1 and accents[0] in known.TEXT_ACCENTS:
        return rf"\{known.TEXT_ACCENTS[accents[0]]}{{{letter}}}"
    return rf"\ifdefined\Umathchar{{{character}}}\else{{?}}\fi{{}}"  # XeLaTeX and LuaLaTeX can set it
