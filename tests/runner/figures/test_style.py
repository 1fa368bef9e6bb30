"""Figures embed fonts that journals accept, whatever the matplotlib style."""

from pathlib import Path

import matplotlib.figure
import pytest

from optrun import runner


@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.slow
def test_no_style_brings_type_3_fonts_or_latex(own_axes):
    result = runner.compare("lasso n=20 p=10", "fista", "plot.enabled=false")
    with matplotlib.rc_context({"text.usetex": True}):
        keys = {"ax": matplotlib.figure.Figure().subplots(), "x": "iteration"} if own_axes else {"style": "classic"}
        for name in ("f.pdf", "f.eps"):
            result.plot(save=name, **keys)
    assert b"/Type3" not in Path("f.pdf").read_bytes() and b"/FontFile2" in Path("f.pdf").read_bytes()
    assert b"/FontType 3 " not in Path("f.eps").read_bytes() and b"/FontType 42" in Path("f.eps").read_bytes()
