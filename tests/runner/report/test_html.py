"""report.html, used in Chromium without a network. Its numbers are compared with summary.parquet."""

import io
import re
import shlex
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from playwright.sync_api import expect

from optrun import runner
from optrun.problems import LeastSquares, Problem, Zero
from optrun.runner.storage.files import FORMAT_VERSION
from optrun.runner.storage.trace import read_columns, set_columns
from support import PHONE, ROOT, SMALL, command, own_solver, run, sweep

pytestmark = pytest.mark.slow

EASY = (*SMALL, "problem.rho_ratio=0.1")
SMALL_FIGURES = ("plot.enabled=true", "plot.dpi=40", "plot.pdf=false")
MARKUP = "=1+1 </script><img src=x onerror=alert(1)> <b>$a_b^$ &amp; <a href='x'>co</a> %{x}"


@pytest.fixture
def report(page):
    """Return a function that opens the report in a folder. A script error, a dialog or a request fails the test."""
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url.startswith("http") and faults.append(request.url))

    def open_report(folder):
        page.goto(Path(folder, "report.html").absolute().as_uri())
        return page

    yield open_report
    assert not faults


def rows_of(section):
    return section.locator("table:visible tbody tr").evaluate_all(
        "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    )


def download(scope, button):
    with scope.page.expect_download() as started:
        scope.get_by_role("button", name=button, exact=True).click()
    return Path(started.value.path()).read_bytes()


def csv_of(section):
    return pd.read_csv(io.BytesIO(download(section, "CSV")))


def drawn_chart(scope):
    chart = scope.locator(".chart").first
    chart.scroll_into_view_if_needed()
    chart.locator(".main-svg").first.wait_for()
    return chart


def curves_of(chart):
    """Return the x and the y of each solver's curve, by its name in the legend."""
    traces = chart.evaluate("c => c.data.filter(t => t.marker).map(t => [t.name, t.x, t.y])")
    return {name.replace("<br>", " "): (np.array(x), np.array(y)) for name, x, y in traces}


def legend_of(chart):
    return chart.locator(".legendtext").evaluate_all(
        "texts => texts.map(text => [...text.childNodes].map(line => line.textContent).join(' '))"
    )


def choose(page, **menus):
    for name, value in menus.items():
        page.locator(f"[name={name}]").select_option(value)


def test_all_views_give_the_same_ranks_and_ties_and_the_tolerance_changes_them_together(report, capsys):
    for label, step, coarse, fine in [("A", 1, 1.0, 10.0), ("B", 0.9, 3.0, 18.0), ("C", 0.8, 1.1, 30.0)]:
        run(*EASY, f"label={label}", f"solver.step_factor={step}", "stop.tol=1e-6", f"hydra.run.dir=s/{label}")
        errors = read_columns(Path("s", label), ["relative_suboptimality"])["relative_suboptimality"]
        is_early = np.arange(len(errors)) <= np.argmax(errors <= 1e-3)
        set_columns(Path("s", label), {"time": np.where(is_early, coarse, fine)})
    for label, iterations in [("D", 2), ("E", 3)]:
        run(*EASY, f"label={label}", f"stop.max_iter={iterations}", "stop.tol=1e-6", f"hydra.run.dir=s/{label}")
    printed = command(capsys, "report", "s", "--out", "r", "plot.enabled=false")[1]
    summary = pd.read_parquet("r/summary.parquet").set_index("label")
    page = report("r")
    overview, section = page.locator("#overview"), page.locator(".problem")

    rows = rows_of(section)
    assert re.findall(r"^ ?((?:≈ )?[A-E]) ", printed, re.MULTILINE) == [
        f"≈ {name}" if "≈" in rank else name for rank, name, *_ in rows
    ]
    tex = Path("r/table.tex").read_text()
    best_in_tex = re.findall(r"^([A-E]) .*textbf\{[\d.]+\} \\\\", tex, re.MULTILINE)
    assert best_in_tex == [name for rank, name, *_ in rows if rank in ("1", "≈ 1")]
    figure = runner.load("s").plot(bounds=False)
    names_in_figure = [text.get_text() for text in figure.legends[0].get_texts()]
    assert names_in_figure == re.findall(r"^([A-E]) &", tex, re.MULTILINE) == list(curves_of(drawn_chart(section)))

    for tolerance, ranks, names, best, reached in [
        ("1e-6", ["1", "≈ 1", "3", "–", "–"], "ABCED", "A ≈ B", "3 of 5"),
        ("1e-3", ["1", "≈ 1", "3", "–", "–"], "ACBED", "A ≈ C", "3 of 5"),
        ("1e-9", ["–"] * 5, "ABCED", "none", "0 of 5"),
    ]:
        choose(page, tolerance=tolerance)
        assert [row[:2] for row in rows_of(section)] == [list(pair) for pair in zip(ranks, names, strict=True)]
        (line,) = rows_of(overview)
        assert (line[1], line[3], line[4]) == (best, tolerance, reached)
        assert ("≈ marks a tie" in section.inner_text()) == ("≈" in best)
        table = csv_of(section).set_index("solver")
        for cost in ("iteration", "time", "n_grad", "n_prox"):
            np.testing.assert_allclose(table[cost], summary.loc[table.index, f"{cost}_to_{tolerance}"], rtol=1e-12)
        np.testing.assert_array_equal(csv_of(overview)["time"], [summary[f"time_to_{tolerance}"].min()])

    choose(page, tolerance="1e-6")
    for order in ("ABC", "CBA"):
        section.get_by_role("button", name=re.compile("^time")).click()
        assert "".join(row[1] for row in rows_of(section)) == order + "ED"


def test_problems_open_at_their_own_tolerances_and_one_without_a_curve_has_no_chart(report, capsys):
    run(*EASY, "stop.tol=1e-4", "hydra.run.dir=s/a")
    run(*SMALL, "problem.rho_ratio=0.5", "stop.tol=1e-6", "hydra.run.dir=s/b")
    sweep("problem=basis_pursuit", "solver=ista,fista", "hydra.sweep.dir=s/c")
    assert command(capsys, "report", "s", "--out", "r", "plot.enabled=false")[0] == 0
    summary = pd.read_parquet("r/summary.parquet")
    page = report("r")
    assert [row[3] for row in rows_of(page.locator("#overview"))] == ["1e-4", "1e-6", "1e-9"]
    first, second, skipped = page.locator(".problem").all()
    assert [int(rows_of(section)[0][2]) for section in (first, second)] == summary.iteration[:2].tolist()
    assert skipped.locator(".chart").count() == 0 and skipped.locator(".failure").count() == 2
    choose(page, tolerance="1e-3")
    assert [int(rows_of(section)[0][2]) for section in (first, second)] == summary["iteration_to_1e-3"][:2].tolist()


def test_with_constraints_the_chart_shows_the_error_that_the_table_uses(report):
    sweep("problem=basis_pursuit", "solver=pdhg,ista", "hydra.sweep.dir=s")
    summary = pd.read_parquet("s/summary.parquet").set_index("solver")
    page = report("s")
    section = page.locator(".problem")
    chart = drawn_chart(section)
    expect(chart.locator(".ytitle")).to_have_text("max(|F − F*| / |F*|, infeasibility)")
    expect(section.locator(".definition")).to_contain_text("‖Ax − b‖ / ‖b‖")
    x, y = curves_of(chart)["PDHG"]
    for tolerance in ("1e-3", "1e-6", "1e-9"):
        choose(page, tolerance=tolerance)
        expected = summary.loc["pdhg", f"iteration_to_{tolerance}"]
        assert x[np.argmax(y <= float(tolerance))] == expected == int(rows_of(section)[0][2].replace(",", ""))

    choose(page, y="infeasibility")
    assert curves_of(chart)["PDHG"][1][-1] == pytest.approx(summary.loc["pdhg", "infeasibility"], rel=1e-6, abs=0)
    choose(page, y="suboptimality")
    expect(chart.locator(".ytitle")).to_have_text("|F(xᵏ) − F*|")


def test_a_warm_path_is_one_section_with_its_totals_its_figure_and_its_lesson(report):
    Path("conf/experiment").mkdir(parents=True)
    Path("conf/experiment/short_path.yaml").write_text("""# @package _global_
experiment:
  about: A short path
  lesson: Warm starts <save> iterations.
  sweeps: ["problem.n=30 problem.p=50 problem.rho_ratio=0.5,0.3,0.2 warm_start=false,true"]
  claims:
    - "iteration to 1e-6: [warm_start=true rho_ratio=0.2] < 1000"
    - "iteration to 1e-6: [warm_start=true rho_ratio=0.2] < 1"
stop: {tol: 1.0e-6}
plot: {rank: iteration, dpi: 40, pdf: false}
""")
    runner.sweep("experiment=short_path", "hydra.sweep.dir=s")
    summary = pd.read_parquet("s/summary.parquet")
    page = report("s")
    section = page.locator(".problem")
    assert section.count() == 1
    expect(page.locator(".lesson p").first).to_have_text("Warm starts <save> iterations.")
    expect(page.locator(".lesson strong")).to_have_text(["Holds:", "Does not hold:"])
    assert section.locator("figure:has-text('against.png') img").evaluate("image => image.naturalWidth") > 0

    chart = drawn_chart(section)
    for tolerance in ("1e-6", "1e-3"):
        choose(page, tolerance=tolerance)
        totals = csv_of(section).set_index("solver")["iteration"]
        for name, is_warm in [("FISTA, warm start", True), ("FISTA, cold start", False)]:
            costs = summary.loc[summary.warm_start == is_warm, f"iteration_to_{tolerance}"]
            assert totals[name] == costs.sum()
            assert curves_of(chart)[name][1].tolist() == costs.cumsum().tolist()
        assert rows_of(page.locator("#overview"))[0][1] == totals.idxmin()

    convergence = drawn_chart(section.locator(".chart-block").last)
    page.locator("[name=chart]").select_option(index=2)
    last_cold_job = summary[~summary.warm_start].iloc[-1]
    assert curves_of(convergence)["FISTA, cold start"][0][-1] == last_cold_job.iteration


def test_failed_and_uncertified_runs_are_explained_and_have_no_rank(report):
    own_solver("broken", "yield Iterate(problem.x0)\nraise ValueError('<b>bad</b> step')")
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((12, 4)), rng.standard_normal(12)
    nearly_singular = np.column_stack([A[:, :3], A[:, 0] + 1e-15 * A[:, 3]])
    problems = {
        name: Problem(LeastSquares(matrix, b), Zero(), np.zeros(4))
        for name, matrix in [("regular", A), ("singular", nearly_singular)]
    }
    result = runner.compare(problems, ["fista_restart", "broken"], "plot.enabled=false", "stop.max_iter=400")
    summary = pd.read_parquet(result.folder / "summary.parquet")
    assert summary.groupby("problem").reference_kind.first().tolist() == ["global", "none"]
    page = report(result.folder)
    assert [row[-1] for row in rows_of(page.locator("#overview"))] == ["certified", "not certified"]
    for index, (_, jobs) in enumerate(summary.groupby("problem")):
        section = page.locator(".problem").nth(index)
        table = csv_of(section)
        assert table.status.tolist() == jobs.status.tolist() and table.status[1] == "failed"
        np.testing.assert_array_equal(table.iteration, jobs["iteration_to_1e-9"])
        assert table["rank"].notna().tolist() == [index == 0, False]
        expect(section.locator(".failure")).to_contain_text("<b>bad</b> step")
    expect(page.locator(".warning.reference")).to_contain_text("Nothing is proved about the true optimum")


def test_a_chart_keeps_its_zoom_lists_only_its_curves_and_can_be_downloaded(report):
    own_solver("still", "while True:\n    yield Iterate(problem.x0)")
    sweep(*EASY, "solver=ista,fista,still", "stop.max_iter=60", "plot.bounds=false", "hydra.sweep.dir=s")
    page = report("s")
    section = page.locator(".problem")
    chart = drawn_chart(section)
    assert len(legend_of(chart)) == 3 and set(legend_of(chart)) == {row[1] for row in rows_of(section)}
    choose(page, x="n_grad")
    assert legend_of(chart) == ["ISTA", "FISTA"]
    expect(section.locator(".chart-notes")).to_contain_text("not shown")

    box = chart.locator(".nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 200, steps=3)
    page.mouse.up()
    ranges = "c => [c.layout.xaxis.range, c.layout.yaxis.range]"
    zoom = chart.evaluate(ranges)
    assert 0 < zoom[0][0] < zoom[0][1] < 40
    chart.locator(".legendtoggle").first.click()
    expect(chart.locator(".scatterlayer .trace")).to_have_count(1)
    assert chart.evaluate(ranges) == zoom

    texts = list(ElementTree.fromstring(download(section, "SVG")).itertext())
    assert section.locator("h2").inner_text() in texts and "FISTA" in texts and "ISTA" not in texts
    assert "60" not in texts  # this tick is outside the zoom
    image = Image.open(io.BytesIO(download(section, "PNG")))
    assert image.format == "PNG" and image.convert("L").getextrema()[0] < 100

    assert chart.evaluate("c => c.layout.yaxis.type") == "log"
    choose(page, yScale="linear", xScale="log", x="time")
    assert chart.evaluate("c => [c.layout.xaxis.type, c.layout.yaxis.type]") == ["log", "linear"]
    assert chart.evaluate("c => c.data.map(trace => trace.visible)") == ["legendonly", True, True]


def test_users_text_stays_text_and_the_page_fits_a_phone(report, page, capsys):
    run(*EASY, "solver=ista", "stop.max_iter=30", "hydra.run.dir=a")
    run(*EASY, "solver=fista", f"label={MARKUP}", "hydra.run.dir=b")
    Path("b").rename("<i>b")
    assert command(capsys, "report", "a", "<i>b", "--out", "r", *SMALL_FIGURES, "plot.bounds=false")[0] == 0
    page.set_viewport_size(PHONE)
    section = report("r").locator(".problem")
    chart = drawn_chart(section)
    section.locator(".jobs summary").click()
    assert set(legend_of(chart)) == {row[1] for row in rows_of(section)} == {"ISTA", MARKUP}
    assert page.locator("b, i, img:not(figure img), .chart .legend a").count() == 0
    table = csv_of(section)
    assert table.solver[0] == f"'{MARKUP}"
    assert table.iteration[0] == pd.read_parquet("r/summary.parquet")["iteration_to_1e-9"].min()
    svg = ElementTree.fromstring(download(section, "SVG"))
    assert MARKUP in " ".join(svg.itertext())

    chart.scroll_into_view_if_needed()
    chart.evaluate(
        "(c, curveNumber) => Plotly.Fx.hover(c, [{curveNumber, pointNumber: 5}])", legend_of(chart).index(MARKUP)
    )
    assert MARKUP in " ".join(chart.locator(".hovertext tspan.line").all_text_contents())

    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    whole, axes, legend = (
        part.bounding_box() for part in (chart, chart.locator(".nsewdrag"), chart.locator(".legend"))
    )
    assert axes["width"] > 0.6 * PHONE["width"] and legend["y"] > axes["y"] + axes["height"]
    assert legend["x"] + legend["width"] <= PHONE["width"]
    assert legend["y"] + legend["height"] <= whole["y"] + whole["height"]


def test_commands_can_be_copied_and_seeds_that_change_nothing_give_no_warning(report, capsys):
    arguments = ["-m", "problem=quadratic_2d", "solver=gd,fista", "seed=0,1", "plot.enabled=false", "hydra.sweep.dir=s"]
    assert command(capsys, *arguments)[0] == 0
    page = report("s")
    assert "identical" not in page.locator("body").inner_text()

    def copied_from(scope):
        scope.get_by_role("button", name="Copy").click()
        scope.get_by_role("button", name="Copied").wait_for()
        return shlex.split(page.evaluate("navigator.clipboard.readText()"))

    assert copied_from(page.locator("#commands")) == ["optrun", *arguments]
    page.locator(".jobs summary").click()
    folders = [Path(text) for text in page.locator(".folder").all_inner_texts()]
    assert sorted(folder.name for folder in folders) == list(pd.read_parquet("s/summary.parquet").folder)
    assert command(capsys, *copied_from(page.locator(".jobs li").last)[1:], "hydra.run.dir=again")[0] == 0
    assert runner.load_run("again").record.config == runner.load_run(folders[-1]).record.config


def test_printing_draws_the_charts_that_were_never_scrolled_to(report):
    ratios = ",".join(str(ratio / 10) for ratio in range(1, 9))
    sweep(*SMALL, f"problem.rho_ratio={ratios}", "stop.tol=1e-6", "hydra.sweep.dir=s")
    page = report("s")
    drawn_chart(page)
    assert page.locator(".chart:has(.main-svg)").count() < 8
    # This listener runs after the page's own, and so sees what goes on paper.
    page.evaluate("""() => addEventListener("beforeprint", () => {
        window.printed = [...document.querySelectorAll(".chart")].map(chart => ({
            lines: chart.querySelectorAll(".js-line").length, width: chart.layout.width, end: chart.data[0].x.at(-1),
        }));
    })""")
    page.pdf(format="A4")
    printed = pd.DataFrame(page.evaluate("window.printed"))
    assert (printed.lines > 0).all() and (printed.width <= 688).all()  # A4 without its margins, in pixels
    assert printed.end.tolist() == pd.read_parquet("s/summary.parquet").iteration.tolist()


def test_figures_beyond_the_limit_on_size_are_named_and_not_embedded(report, monkeypatch):
    monkeypatch.setattr("optrun.runner.report.html_figures.MAX_EMBEDDED_BYTES", 1)
    runner.sweep(*EASY, "solver=ista,fista", *SMALL_FIGURES, "hydra.sweep.dir=s")
    figures = report("s").locator(".figures")
    files = [f"figures/{path.name}" for path in Path("s/figures").glob("*.png")]
    assert len(files) > 1 and figures.locator("img").count() == 1
    assert sorted(figures.locator("code").all_inner_texts()) == sorted(files)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_sweep_of_every_format_has_a_working_report(report, capsys, version):
    shutil.copytree(ROOT / f"tests/fixtures/format_{version}/sweep", "s")
    assert command(capsys, "report", "s", "--out", "r", "plot.enabled=false")[0] == 0
    page = report("r")
    choose(page, tolerance="1e-3")
    shown = [csv_of(section).iteration.dropna() for section in page.locator(".problem").all()]
    stored = pd.read_parquet("s/summary.parquet").groupby("solver")["iteration_to_1e-3"].median().dropna()
    assert len(stored) == 2 and sorted(pd.concat(shown)) == sorted(stored)
    assert len(curves_of(drawn_chart(page))) == 2
