"""What is drawn is what was stored, and can be read."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from optrun import runner
from optrun.runner.config.headers import solver_headers
from optrun.runner.figures.axes import set_log_ticks
from optrun.runner.results.looks import assign_looks, oklab
from support import SMALL, command, sweep, write

EASY = (*SMALL, "problem.rho_ratio=0.1")


def stored(*overrides):
    sweep(*overrides, "hydra.sweep.dir=s")
    return runner.load("s")


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def curves(axes):
    return {line.get_label(): line for line in axes.lines if not line.get_label().startswith("_")}


def words_on(figure):
    return " ".join(text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text")))


def test_any_column_is_drawn_as_stored_under_display_names():
    result = stored(*EASY, "solver=fista,sparsa", "stop.max_iter=40")
    figure = result.plot(x="n_prox", y="step_size")
    trace = result.runs[1].trace.dropna(subset="step_size")
    assert curves(figure.axes[0])["SpaRSA"].get_xydata().tolist() == trace[["n_prox", "step_size"]].values.tolist()
    figure = result.plot()
    assert legend(figure)[:2] == ["FISTA", "SpaRSA"] and legend(figure)[2].startswith("FISTA bound: ")
    words = words_on(figure)
    assert "Lasso, 30 × 50" in words and words.count("certified") == 1 and "R = ‖x⁰ − x*‖" in words
    assert [axes.get_xscale() for axes in figure.axes] == ["linear"] * 3


def test_curves_are_renamed_ordered_and_coloured_afterwards(capsys):
    result = stored(*EASY, "solver=ista,fista")
    figure = result.plot(labels={"fista": "$O(1/k^2)$"}, order=["fista"], colors={"ista": "red"}, bounds=False)
    assert legend(figure) == ["$O(1/k^2)$", "ISTA"] and to_hex(curves(figure.axes[0])["ISTA"].get_color()) == "#ff0000"
    write("own.mplstyle", "axes.prop_cycle: cycler('color', ['112233', '445566'])\n")
    assert [line.get_color() for line in curves(result.plot(style="own.mplstyle").axes[0]).values()] == [
        "#112233",
        "#445566",
    ]
    capsys.readouterr()
    result.plot(labels={"fsta": "Fast"})
    assert "'fsta'" in "".join(capsys.readouterr())


def test_a_report_restyles_from_a_file_without_solving(capsys):
    stored(*SMALL, "problem.rho_ratio=0.1,0.3", "solver=ista,fista")
    shutil.rmtree("cache")
    write("paper.yaml", "preset: paper\ngrid: true\nx: [n_grad]\nlabels: {fista: 'R&D $t_k$'}\ndpi: 40\n")
    assert command(capsys, "report", "s", "--out", "r", "plot.file=paper.yaml")[0] == 0
    assert Path("r/figures/grid.pdf").exists() and not Path("cache").exists()
    assert r"R\&D $t_{k}$" in Path("r/table.tex").read_text()


def test_dollars_in_data_are_never_mathematics():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 3)), columns=["$a_^$", "b", "y"])
    frame.to_csv("$x_^$.csv", index=False)
    result = stored("problem.data='$x_^$.csv'", "problem.target=y", "problem.rho_ratio=0.01,0.1")
    figure = result.plot(against="problem.rho_ratio", y="coefficients", save="path.png")
    assert r"\$a_^\$" in legend(figure) and r"\$x_^\$" in words_on(figure)


def test_selection_keeps_the_cheapest_and_warns_at_an_edge(capsys):
    result = stored(*EASY, "solver=ista", "solver.step_factor=0.5,1,1.5,50")
    counts = {run.info["config"]["solver"]["step_factor"]: len(run.trace) for run in result.runs[:3]}
    assert min(counts, key=counts.get) == 1.5 and result.runs[3].status == "diverged"
    assert result.plot(x="iteration").axes[0].get_ylim()[1] < 1e7 < result.runs[3].trace.relative_suboptimality.max()
    capsys.readouterr()
    assert legend(result.plot(select="n_grad", bounds=False)) == ["ISTA, step 1.5/L"] and not any(capsys.readouterr())
    assert len(runner.load("s/0", "s/1").table(select="n_grad")) == 1 and "edge" in "".join(capsys.readouterr())


def test_costs_and_coefficients_against_a_key():
    result = stored(*SMALL, "problem.rho_ratio=0.5,0.05,0.2", "solver=fista")
    runs = [result.runs[k] for k in (1, 2, 0)]
    line = curves(result.plot(against="problem.rho_ratio", x="iteration").axes[0])["FISTA"]
    assert line.get_xydata().tolist() == [
        [ratio, len(run.trace) - 1] for ratio, run in zip((0.05, 0.2, 0.5), runs, strict=True)
    ]
    for name, line in curves(result.plot(against="problem.rho_ratio", y="coefficients").axes[0]).items():
        assert list(line.get_ydata()) == [run.solution["x"][int(name[2:-1])] for run in runs]
    with pytest.raises(runner.InputError, match="several values"):
        result.plot(against="problem.n")


def test_presets_scale_markers_with_text_and_keep_all_of_it_on_the_page():
    result, sizes = stored(*EASY, "solver=ista,fista,prox_newton"), {}
    for preset in ("paper", "slide"):
        figure = result.plot(preset=preset)
        figure.draw_without_rendering()
        box = figure.get_tightbbox()
        assert box.x0 >= 0 <= box.y0 and box.x1 <= figure.get_figwidth() and box.y1 <= figure.get_figheight()
        sizes[preset] = np.array([figure.axes[0].xaxis.label.get_size(), figure.axes[0].lines[0].get_markersize()])
    text, marker = sizes["slide"] / sizes["paper"]
    assert text > 1.5 and marker == pytest.approx(text, rel=0.15)


def test_a_plot_goes_into_ones_own_axes():
    result, (left, right) = stored(*EASY, "solver=ista,fista"), Figure().subplots(1, 2)
    assert result.plot(ax=right) is right.get_figure() and list(curves(right)) == ["ISTA", "FISTA"] and not left.lines
    with pytest.raises(runner.InputError, match="2 panels"):
        result.plot(x=["iteration", "time"], ax=left)


def test_any_six_curves_differ_in_colour_and_without_it():
    rng = np.random.default_rng(0)
    for solvers in (
        ["gd"] * 6,
        ["mine", "fista"],
        *(rng.choice([*sorted(solver_headers()), "mine"], 6).tolist() for _ in range(40)),
    ):
        for a, b in itertools.combinations(assign_looks(solvers), 2):
            assert np.linalg.norm(oklab(a.colour) - oklab(b.colour)) > 0.08 and a[1:] != b[1:], solvers
    assert len({look[1:] for look in assign_looks(["gd"] * 20)}) == 20


@pytest.mark.parametrize("ratios", ["0.005,0.05,0.5", "0.001,0.003,0.008"])
@pytest.mark.slow
def test_labels_along_a_key_do_not_touch(ratios):
    result = stored(*SMALL, "solver=auto", f"problem.rho_ratio={ratios}")
    for preset in (None, "slide", "paper"):
        figure = result.plot(against="problem.rho_ratio", preset=preset)
        figure.draw_without_rendering()
        for axes in figure.axes:
            boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
            assert len(boxes) > 1 and all(left.x1 + 2 < right.x0 for left, right in itertools.pairwise(boxes))


def test_a_logarithmic_axis_has_labels_enough_and_apart():
    rng, axes = np.random.default_rng(0), Figure().subplots()
    axes.set_yscale("log")
    for low, decades, room in zip(
        10 ** rng.uniform(-15, 2, 60), 10 ** rng.uniform(-0.5, 1.3, 60), rng.integers(4, 12, 60), strict=True
    ):
        set_log_ticks(axes.yaxis, low, low * 10**decades, room)
        gaps = np.diff(np.log10(axes.get_yticks()))
        assert len(gaps) >= 1 and gaps.min() >= 0.7 * decades / (room + 1)


def test_tables_hold_the_counts_of_the_traces_and_mark_the_least():
    result = stored(*EASY, "solver=ista,fista_restart,subgradient", "stop.max_iter=1000")
    ista, restart, _ = (len(run.trace) - 1 for run in result.runs)
    assert pd.read_csv("s/table.csv").iteration.fillna(-1).tolist() == [ista, restart, -1]
    cells = [line.split(" & ")[1] for line in Path("s/table.tex").read_text().splitlines() if " & " in line]
    assert cells[1:] == [str(ista), rf"\textbf{{{restart}}}", "--"]
