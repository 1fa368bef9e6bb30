"""The LaTeX commands that `latex.py` may write. None of them reads a file or changes a definition."""


def _commands(names: str) -> set[str]:
    return {f"\\{name}" for name in names.split()}


TEXT_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    # Without braces, these would be read as arguments of the \\ that ends the row before.
    **{character: f"{{{character}}}" for character in "[]*"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "…": r"\dots{}"},
    **{"–": "--", "—": "---", '"': "''", "“": "``", "”": "''", "‘": "`", "’": "'"},
    **{"ß": r"{\ss}", "æ": r"{\ae}", "Æ": r"{\AE}", "ø": r"{\o}", "Ø": r"{\O}", "œ": r"{\oe}", "Œ": r"{\OE}"},
    **{"ł": r"{\l}", "Ł": r"{\L}", "ı": r"{\i}"},
}
"""The text-mode source of each character that cannot be written as it is."""

TEXT_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
"""The name of the text-mode command for each Unicode combining accent."""

# Each word is a character followed by the name of its command.
_CHARACTERS_AND_COMMANDS = (
    "×times ·cdot ⋅cdot ÷div ±pm ∓mp ∘circ ⋆star ⊗otimes ⊕oplus ⊙odot ≤le ≥ge ≠ne ≈approx ≃simeq ≡equiv ∼sim ∝propto "
    "≪ll ≫gg ≺prec ≻succ ⪯preceq ⪰succeq ∈in ∉notin ⊂subset ⊆subseteq ∪cup ∩cap ∅emptyset ∀forall ∃exists ∧wedge ∨vee "
    "¬neg →to ←leftarrow ↔leftrightarrow ⇒Rightarrow ⇔Leftrightarrow ↦mapsto ↑uparrow ↓downarrow ∇nabla ∂partial ∑sum "
    "∏prod ∫int √surd ∞infty ℓell ⊤top ⊥perp †dagger ⟨langle ⟩rangle ⌊lfloor ⌋rfloor ⌈lceil ⌉rceil •bullet ∆Delta "
    "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa λlambda μmu µmu νnu ξxi "
    "πpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi ψpsi ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΞXi "
    "ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega"
)
UNICODE_SYMBOLS = {
    **{word[0]: f"\\{word[1:]}" for word in _CHARACTERS_AND_COMMANDS.split()},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),  # LaTeX has no names for these Greek letters
    **{"−": "-", "‖": r"\|", "∥": r"\|", "<": "<", ">": ">", "|": "|", "⁄": "/"},
    **{"′": r"{}^{\prime}", "°": r"{}^{\circ}"},
}
"""The math-mode source of each character that exists only in math mode."""

_SYMBOL_FALLBACKS = {
    **{r"\leqslant": r"\le", r"\geqslant": r"\ge", r"\varnothing": r"\emptyset", r"\intercal": r"\top"},
    **{r"\lesssim": r"\stackrel{<}{\sim}", r"\gtrsim": r"\stackrel{>}{\sim}"},
    **{r"\triangleq": r"\stackrel{\triangle}{=}", r"\checkmark": r"\surd"},
    **{r"\succcurlyeq": r"\succeq", r"\preccurlyeq": r"\preceq", r"\varkappa": r"\kappa"},
}
FALLBACKS = {
    **_SYMBOL_FALLBACKS,
    **{r"\text": r"\mbox", r"\operatorname": r"\mathrm", r"\dfrac": r"\frac", r"\tfrac": r"\frac"},
    **{r"\boldsymbol": r"\mathbf", r"\mathbb": r"\mathbf", r"\mathfrak": r"\mathbf", r"\mathscr": r"\mathcal"},
    **{r"\overset": r"\stackrel", r"\mathregular": r"\mathrm", r"\mathdefault": r"\mathrm"},
}
"""A substitute in plain LaTeX for each command that needs a package such as amsmath, or that only matplotlib has."""

DELIMITERS = {*"()[]|/.<>", *_commands("{ } | vert Vert langle rangle lfloor rfloor lceil rceil lbrace rbrace")}
"""What may follow \\left and \\right."""

SYMBOL_COMMANDS = {
    *(source for source in (*UNICODE_SYMBOLS.values(), *DELIMITERS) if source.startswith("\\")),
    *_SYMBOL_FALLBACKS,
    "\\ ",
    *_commands("% & # _ $ , ; : ! quad qquad"),
    *_commands("arccos arcsin arctan arg cos cosh cot coth csc deg det dim exp gcd hom inf ker lg lim liminf limsup"),
    *_commands("ln log max min Pr sec sin sinh sup tan tanh"),
    *_commands("leq geq neq cong asymp doteq ni supset supseteq mid parallel models vdash dashv colon"),
    *_commands("ast setminus backslash ominus oslash diamond land lor lnot ddagger bigcup bigcap bigoplus bigotimes"),
    *_commands("rightarrow gets Leftarrow longrightarrow longleftarrow Longrightarrow Longleftarrow longmapsto"),
    *_commands("Longleftrightarrow hookrightarrow rightharpoonup nearrow searrow nwarrow swarrow Uparrow Downarrow"),
    *_commands("dots ldots cdots vdots ddots prime bot angle triangle aleph hbar imath jmath Re Im wp oint coprod"),
    *_commands("varpi sharp flat natural"),
}
"""The commands that take no argument."""

MATH_ACCENTS = _commands("hat widehat tilde widetilde bar vec dot ddot check breve acute grave mathring")

ARGUMENT_COUNTS = {
    **dict.fromkeys(MATH_ACCENTS | _commands("overline underline overrightarrow overleftarrow operatorname"), 1),
    **dict.fromkeys(_commands("mathrm mathbf mathit mathsf mathtt mathcal mathnormal mathregular mathdefault"), 1),
    **dict.fromkeys(_commands("boldsymbol mathbb mathfrak mathscr"), 1),
    **dict.fromkeys(_commands("frac dfrac tfrac overset stackrel"), 2),
}
"""The number of arguments of each command whose arguments are formulas."""

TEXT_COMMANDS = _commands("text textrm textbf textit textsf texttt mbox")
"""The commands whose one argument is text."""

FONT_SWITCHES = {rf"\{font}": rf"\math{font}" for font in ("rm", "bf", "it", "sf", "tt", "cal")}
"""The modern form of each old font command, such as {\\rm x}, which some document classes refuse."""
