"""Any label as LaTeX that pdfLaTeX compiles with no package."""

import itertools
import re
import unicodedata

from optrun.runner.figures.text import convert

_ESCAPES = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},  # which would be read as arguments of the \\ before them
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "…": r"\dots{}"},
    **{"–": "--", "—": "---", '"': "''", "“": "``", "”": "''", "‘": "`", "’": "'"},
}
_NAMED = (
    "×times ·cdot ⋅cdot ÷div ±pm ∓mp ∘circ ⋆star ⊗otimes ⊕oplus ⊙odot ≤le ≥ge ≠ne ≈approx ≃simeq ≡equiv ∼sim ∝propto "
    "≪ll ≫gg ≺prec ≻succ ⪯preceq ⪰succeq ∈in ∉notin ⊂subset ⊆subseteq ∪cup ∩cap ∅emptyset ∀forall ∃exists ∧wedge ∨vee "
    "¬neg →to ←leftarrow ↔leftrightarrow ⇒Rightarrow ⇔Leftrightarrow ↦mapsto ↑uparrow ↓downarrow ∇nabla ∂partial ∑sum "
    "∏prod ∫int √surd ∞infty ℓell ⊤top ⊥perp †dagger ⟨langle ⟩rangle ⌊lfloor ⌋rfloor ⌈lceil ⌉rceil •bullet ∆Delta "
    "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa λlambda μmu µmu νnu ξxi "
    "πpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi ψpsi ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΞXi "
    "ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega"
)
_SYMBOLS = {
    **{entry[0]: f"\\{entry[1:]}" for entry in _NAMED.split()},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),  # LaTeX has no names for these Greek letters
    **{"−": "-", "‖": r"\|", "∥": r"\|", "<": "<", ">": ">", "|": "|", "′": "{}'", "°": r"{}^\circ", "⁄": "/"},
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_LETTERS = dict(zip("ßæÆøØœŒłŁı", ("ss", "ae", "AE", "o", "O", "oe", "OE", "l", "L", "i"), strict=True))
# Matplotlib's mathematics has commands that LaTeX gets from amsmath and amssymb.
_STAND_INS = {
    **{"text": r"\mbox", "operatorname": r"\mathrm", "dfrac": r"\frac", "binom": r"\frac", "boldsymbol": r"\mathbf"},
    **{"mathbb": r"\mathbf", "mathfrak": r"\mathbf", "mathscr": r"\mathcal", "leqslant": r"\le", "geqslant": r"\ge"},
}
_SURE = {
    *(entry[1:] for entry in _NAMED.split()),
    *re.findall(r"\\([A-Za-z]+)", " ".join(_ESCAPES.values())),
    *_ACCENTS.values(),
    *_LETTERS.values(),
    *("begin", "toprule", "midrule", "multicolumn", "emph", "textbf", "ensuremath", "mbox", "mathrm", "frac", "sqrt"),
    *("max", "min", "log", "ifdefined", "Umathchar", "else", "fi"),
}


def latex(text: str) -> str:
    """Words are escaped, and what stands between dollar signs is kept as mathematics."""
    return convert(unicodedata.normalize("NFC", text), _words, lambda maths: f"${_mathematics(maths)}$")


def stand_ins(source: str) -> list[str]:
    """A definition for each command that may need a package. It gives way to the package's own."""
    names = sorted(set(re.findall(r"\\([A-Za-z]+)", source.replace("\\\\", ""))) - _SURE)
    meanings = {name: _STAND_INS.get(name, rf"\mathrm{{{name}}}") for name in names}
    return [rf"\providecommand{{\{name}}}{{{meaning}}}%" for name, meaning in meanings.items()]


def _script_of(mark: str) -> str:
    """The sign ^ for a raised character, _ for a lowered one, and else nothing."""
    return {"<super>": "^", "<sub>": "_"}.get(unicodedata.decomposition(mark).partition(" ")[0], "")


def _script(kind: str, marks: str) -> str:
    plain = unicodedata.normalize("NFKC", marks)
    content = rf"\{plain}" if plain in ("max", "min") else _mathematics(plain)
    return f"{{}}{kind}{{{content}}}"


def _stretches(text: str) -> list[tuple[str, str]]:
    """Each run of raised, of lowered or of level characters, after its kind."""
    return [(kind, "".join(marks)) for kind, marks in itertools.groupby(text, _script_of)]


def _words(text: str) -> str:
    return "".join(
        rf"\ensuremath{{{_script(kind, marks)}}}" if kind else "".join(map(_character, marks))
        for kind, marks in _stretches(text)
    )


def _mathematics(text: str) -> str:
    escaped = re.sub(r"(?<!\\)([%&#])", r"\\\1", text)
    return "".join(
        _script(kind, marks) if kind else "".join(map(_symbol, marks)) for kind, marks in _stretches(escaped)
    )


def _symbol(mark: str) -> str:
    """Within mathematics."""
    if mark.isascii():
        return mark
    return _character(mark) if mark in _SYMBOLS else rf"\mbox{{{_character(mark)}}}"


def _character(mark: str) -> str:
    """Within words."""
    if mark in _SYMBOLS:
        return rf"\ensuremath{{{_SYMBOLS[mark]}}}"
    if mark in _ESCAPES:
        return _ESCAPES[mark]
    if mark.isspace() or unicodedata.category(mark).startswith("C"):
        return " "
    if mark.isascii():
        return mark
    if mark in _LETTERS:
        return rf"{{\{_LETTERS[mark]}}}"
    if (plain := unicodedata.normalize("NFKC", mark)) != mark:  # such as ½ or ℝ
        return _words(plain)
    letter, *accents = list(unicodedata.normalize("NFD", mark))
    if letter.isascii() and len(accents) == 1 and accents[0] in _ACCENTS:
        return rf"\{_ACCENTS[accents[0]]}{{{letter}}}"
    return rf"\ifdefined\Umathchar{{{mark}}}\else{{?}}\fi{{}}"  # XeLaTeX and LuaLaTeX can set it
