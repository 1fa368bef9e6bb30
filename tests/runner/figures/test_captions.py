"""With plot.notes=false, the notes leave every kind of figure and are written beside it."""

import shutil
import subprocess
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from optrun import runner
from optrun.runner.config.schema import Plot
from optrun.runner.figures.captions import Caption
from optrun.runner.figures.registry import planned_figures
from optrun.runner.results.model import Results
from optrun.runner.results.notes import Note
from support import SMALL, command, sweep

QUICK = ("plot.enabled=true", "plot.pdf=false", "plot.dpi=20", "plot.x=[iteration]")


def stored(*overrides):
    sweep(*overrides, "stop.max_iter=20", "hydra.sweep.dir=s")
    return runner.load("s")


def words_on(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


def test_a_caption_is_a_paragraph_with_its_sentences_last():
    notes = [Note("absence", "PDHG is not shown: why."), Note("seeds", "median of 3 runs"), Note("symbols", "t is 1")]
    assert Caption("Lasso", notes).plain == "Lasso. Median of 3 runs; t is 1. PDHG is not shown: why."
    assert Caption("", notes[2:]).plain == "t is 1."


@pytest.mark.parametrize("against", [None, "problem.rho_ratio"])
@pytest.mark.slow
def test_every_kind_of_figure_prints_its_notes_only_if_asked(against):
    runs = stored(
        "problem.data=diabetes", "problem.standardise=true", "solver=ista,fista", "problem.rho_ratio=0.1,0.2,0.3,0.4"
    ).runs
    for notes in (True, False):
        planned = planned_figures(Results(runs, Plot(notes=notes, against=against, grid=True, x=["iteration"])))
        for figure in {figure.kind: figure for figure in planned}.values():
            drawn = figure.draw(figure.subject)
            assert drawn.caption.notes, figure.kind
            assert all((note.plain in words_on(drawn.figure)) == notes for note in drawn.caption.notes), figure.kind


@pytest.mark.parametrize("own_axes", [False, True])
def test_python_saves_the_caption_beside_the_figure(own_axes):
    result = stored(*SMALL, "solver=fista")
    keys = {"x": "iteration", "dpi": 20, "ax": Figure().subplots() if own_axes else None}
    assert "certified" not in words_on(result.plot(notes=False, save="out/v1.2.png", **keys))
    assert "F* is certified" in Path("out/v1.2-caption.txt").read_text() and Path("out/v1.2-caption.tex").exists()
    assert "certified" in words_on(result.plot(save="usual.png", **keys)) and not list(Path().glob("usual-*"))


def test_captions_are_removed_with_the_other_results(capsys):
    single = (*SMALL, "stop.max_iter=5", "hydra.run.dir=one", "overwrite=true")
    assert command(capsys, *single, *QUICK, "plot.notes=false")[0] == 0
    assert command(capsys, "report", "one", "--out", "r")[0] == 0
    assert len(list(Path("one").glob("*caption*"))) == len(list(Path("r/figures").glob("*caption*"))) == 6
    assert command(capsys, "report", "one", "--out", "r", "--overwrite", "plot.enabled=false")[0] == 0
    assert command(capsys, *single, "plot.enabled=false")[0] == 0
    assert not list(Path().rglob("*caption*"))


def test_a_missing_bound_is_printed_when_only_redrawing(capsys):
    result = stored("problem=nmf", "solver=auto")
    status, printed = command(capsys, "report", "s", "--out", "r", *QUICK, "plot.notes=false")
    assert status == 0 and "NO PROVED OPTIMUM" in printed
    result.plot(notes=False, x="iteration")
    assert "NO PROVED OPTIMUM" in capsys.readouterr().err


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.slow
def test_the_latex_caption_compiles():
    title = r"R&D [100%] #1_a] $\left\|\hat{x}\right\| \in \mathbb{R}^{\sqrt[3]{n}}$"
    stored(*SMALL, "solver=fista").plot(notes=False, title=title, save="f.png", x="iteration", dpi=20)
    body = r"\listoffigures\begin{figure}\input{f-caption}\label{f}\end{figure}"
    Path("paper.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}")
    for _ in range(2):  # the second pass reads the list of figures
        done = subprocess.run(["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper"], capture_output=True)
        assert done.returncode == 0, done.stdout.decode(errors="replace")
    assert "certified" in Path("f-caption.tex").read_text()
