"""No text that a user supplies can stop a figure from being drawn."""

import io

import pytest
from matplotlib.figure import Figure

from optrun.runner.results.text import as_label, literal

MALFORMED = [
    "$$",
    "$x_1_2$",
    r"$\input{mine}$",
    "${$",
    "$a\nb$ x^^ $c\nd$",
    r"$\hspace{99999999}a$",
    "$" + "{" * 200 + "x" + "}" * 200 + "$",
]


@pytest.mark.parametrize("prepare", [as_label, literal])
@pytest.mark.parametrize("text", [*MALFORMED, "caf\udce9.csv", "a\0b\tc"], ids=lambda text: ascii(text[:20]))
def test_any_text_can_be_drawn(prepare, text):
    figure = Figure(figsize=(1, 1), dpi=30)
    figure.text(0, 0.5, prepare(text))
    figure.savefig(buffer := io.BytesIO(), format="raw")
    assert min(buffer.getvalue()) < 255  # something was drawn on the white page


@pytest.mark.parametrize("text", MALFORMED, ids=lambda text: ascii(text[:20]))
def test_a_malformed_formula_is_shown_as_typed(text):
    assert as_label(text) == text.replace("$", r"\$")


def test_a_valid_formula_stays_mathematics():
    label = r"step $\frac{1}{L_{\max}}$" + "\n$t_k$"
    assert as_label(label) == label
