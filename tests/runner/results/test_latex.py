"""Any label becomes LaTeX that compiles, and that runs no command other than known mathematics."""

import random
import shutil
import subprocess
from pathlib import Path

import pytest

from optrun import runner
from optrun.runner.results import latex_commands
from optrun.runner.results.latex import fallback_definitions, latex
from support import write

needs_pdflatex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")

LABELS = [
    "cond(AᵀA) ≈ 10⁴",
    "‖∇f‖ → 0, $ρ$ = ½",
    r"$\mathbb{R}^n \leqslant \text{α}$",
    "Α µ ℝ é ą 中 xₖ₊₁",
    "$xᵀx ≥ 50%$",
    r"$\text{a_b}$",
    r"$\text{\input mine }$",
    r"$\text{^^5cinput mine }$",
    r"${\hat{x}^1}^2 + x^2' + \binom{n}{k}$",
]


def compile_document(body, packages="booktabs"):
    """Return the log of pdfLaTeX, after checking that it succeeded."""
    write("paper.tex", rf"\documentclass{{article}}\usepackage{{{packages}}}\begin{{document}}{body}\end{{document}}")
    result = subprocess.run(
        ["pdflatex", "-halt-on-error", "-draftmode", "paper"], stdin=subprocess.DEVNULL, capture_output=True
    )
    assert result.returncode == 0, result.stdout[-1500:]
    return Path("paper.log").read_text(errors="replace")


@pytest.mark.parametrize(
    ("label", "source"),
    [
        ("50% of a_b & #1, $t_k$, ρ", r"50\% of a\_b \& \#1, $t_{k}$, \ensuremath{\rho}"),
        ("AᵀA, $ρ$", r"A\ensuremath{{}^{T}}A, $\rho $"),
        (r"$\frac12\left(\sqrt[3]x\right)$", r"$\frac{1}{2}\left(\sqrt[{3}]{x}\right)$"),
        (r"$L_{\rm max}$", r"$L_{\mathrm{ max}}$"),
        (r"$\text{a_b}$", r"$\text{a\_b}$"),
        (r"$\text{\input mine}$", r"$\text{\textbackslash{}input mine}$"),
        (r"$\input{mine}$", r"$\mbox{\textbackslash{}input}{mine}$"),
        ("$x_1_2$", "$x_{1}{}_{2}$"),
        ("$5%#$", r"$5\mbox{\%}\mbox{\#}$"),
        ("$^^5c$", r"\$\textasciicircum{}\textasciicircum{}5c\$"),
        ("$a}{b$", r"\$a\}\{b\$"),
    ],
)
def test_known_mathematics_is_kept_and_the_rest_is_escaped(label, source):
    assert latex(label) == source


@needs_pdflatex
def test_the_table_compiles_whatever_the_labels_and_reads_no_other_file():
    write("mine.tex", r"\typeout{THE FILE WAS READ}")
    solvers = {label: f"ista step_factor={1 + k / 10}" for k, label in enumerate(LABELS)}
    runner.compare("lasso n=20 p=10 condition=100", solvers, "plot.enabled=false").table(save="table.tex")
    assert "THE FILE WAS READ" not in compile_document(r"\input{table}")


@needs_pdflatex
@pytest.mark.parametrize("packages", ["booktabs", "amsmath,amssymb"])
def test_every_known_command_and_random_formulas_compile(packages):
    commands = sorted({*latex_commands.SYMBOL_COMMANDS, *latex_commands.ARGUMENT_COUNTS, *latex_commands.TEXT_COMMANDS})
    fragments = [*"{}{}^_' a1$%#&~[]\\²ₖ°′é中ρ", "{a}", "^^5c", r"\left(", r"\right)", r"\hat", r"\text{", r"\sqrt"]
    rng = random.Random(0)
    formulas = [f"{command}{{a}}{{b}}^1_2" for command in commands]
    formulas += ["".join(rng.choices(fragments, k=rng.randint(0, 6))) for _ in range(2000)]
    rows = "\n".join(rf"\begin{{tabular}}{{l}}a\\{latex(f'${formula}$')}\end{{tabular}}\par" for formula in formulas)
    compile_document("\n".join([*fallback_definitions(rows), rows]), packages)
