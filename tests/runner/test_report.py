import json
import re
import shutil
import subprocess
from html import unescape
from pathlib import Path

import pandas as pd
import pytest

from optrun import runner
from optrun.runner.storage.files import FORMAT_VERSION
from support import ROOT, SMALL, command, own_solver, run, sweep

EASY = (*SMALL, "problem.rho_ratio=0.1")
HOSTILE = "</script><img src=x onerror=alert(1)> <b>$a_b^$ & co"

DRIVE_THE_PAGE = """
<script>
const pause = () => new Promise((done) => setTimeout(done, 300));
const seen = {errors: []};
window.alert = () => seen.errors.push("alert");
window.addEventListener("error", (event) => seen.errors.push(event.message));
(async () => {
  const chart = document.querySelector(".chart"), form = document.getElementById("axes");
  const names = () => [...document.querySelectorAll(".costs tbody tr")].map((row) => row.cells[0].textContent);
  await pause();
  await draw(chart);
  inView.add(chart);
  seen.legend = [...chart.querySelectorAll(".legendtext")].map((node) => node.textContent.split(" bound: ")[0]);
  seen.overview = document.querySelector("td a").textContent;
  seen.fits = document.documentElement.scrollWidth <= window.innerWidth;
  seen.images = document.querySelectorAll("img, td b").length;
  seen.iterations = chart.data[0].x.at(-1);
  const toggle = chart.querySelector(".legendtoggle");
  for (const kind of ["mousedown", "mouseup"]) toggle.dispatchEvent(new MouseEvent(kind, {bubbles: true}));
  await pause(); await pause();
  form.elements.x.value = "time";
  form.elements.log.checked = true;
  form.dispatchEvent(new Event("change"));
  await pause();
  seen.axis = [chart.layout.xaxis.title.text, chart.layout.xaxis.type];
  seen.visible = chart.data.map((trace) => trace.visible);
  form.elements.y.value = "nnz";
  form.dispatchEvent(new Event("change"));
  await pause();
  seen.column = [chart.layout.yaxis.title.text, chart.layout.yaxis.type, chart.data[0].y[0]];
  const heading = [...document.querySelectorAll("th")].find((cell) => cell.textContent === "iterations to 1e-9");
  heading.click();
  seen.ascending = names();
  heading.click();
  seen.descending = names();
  seen.requests = performance.getEntriesByType("resource").length;
  document.body.dataset.seen = JSON.stringify(seen);
})();
</script></body>
"""


def test_the_report_works_offline_in_a_browser_and_keeps_text_as_text(capsys):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    run(*EASY, "solver=ista", "stop.max_iter=30", "hydra.run.dir=a")
    run(*EASY, "solver=fista", f"label={HOSTILE}", "hydra.run.dir=b")
    run(*EASY, "solver=prox_newton", "hydra.run.dir=c")
    assert command(capsys, "report", "a", "b", "c", "--out", "r", "plot.dpi=40", "plot.pdf=false")[0] == 0
    head, _, tail = Path("r/report.html").read_text("utf-8").rpartition("</body>")
    Path("driven.html").write_text(head + DRIVE_THE_PAGE + tail, "utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-sync", "--disable-component-update", "--virtual-time-budget=10000", "--dump-dom"]
    flags += ["--no-sandbox"]  # root has none, nor has anyone on Ubuntu 24.04; the page is our own
    page = subprocess.run(
        [browser, *flags, f"--user-data-dir={Path('profile').absolute()}", Path("driven.html").absolute().as_uri()],
        capture_output=True,
        encoding="utf-8",
        timeout=120,
    ).stdout
    assert json.loads(unescape(re.search(r'data-seen="([^"]*)"', page)[1])) == {
        "errors": [],
        "legend": ["ISTA", "ISTA", HOSTILE, HOSTILE, "Proximal Newton"],
        "overview": "Lasso, 30 × 50, ρ/ρₘₐₓ = 0.1",
        "fits": True,
        "column": ["non-zeros", "linear", 0],
        "images": 0,
        "iterations": 30,
        "axis": ["time (s)", "log"],
        "visible": ["legendonly", True, True],
        "ascending": ["prox_newton", HOSTILE, "ista"],
        "descending": ["ista", HOSTILE, "prox_newton"],
        "requests": 0,
    }


def test_a_report_merges_without_solving_or_importing_and_flags_other_machines(capsys):
    own_solver("mine", "yield from ProximalGradient().iterate(problem)")
    sweep(*EASY, "solver=mine,fista", "hydra.sweep.dir=s")
    other = run(*EASY, "solver=sparsa", "hydra.run.dir=other")
    other.info["environment"]["host"] = "elsewhere"
    other.info["config"]["solver"]["_target_"] = "planted.Solver"
    other.info["config"]["plot"]["style"] = "planted.mplstyle"
    Path("other/run.json").write_text(json.dumps(other.info))
    Path("planted.py").write_text("open('executed', 'w').close()")
    shutil.rmtree("cache")
    status, printed = command(capsys, "report", "s", "other", "s/0", "--out", "r", "plot.enabled=false")
    assert status == 0 and "different machines" in printed and "different machines" in Path("r/report.html").read_text()
    assert list(pd.read_parquet("r/summary.parquet").solver) == ["mine", "fista", "sparsa"]
    assert not Path("executed").exists() and not Path("cache").exists()
    assert command(capsys, "report", "s", "--out", "r")[0] == command(capsys, "report", "s", "--out", "s")[0] == 2


@pytest.mark.parametrize(
    ("file", "content", "words"),
    [
        ("run.json", "{", "damaged"),
        ("run.json", '{"format_version": 1}', "damaged"),
        ("run.json", '{"format_version": 99}', "Upgrade optrun"),
        ("trace.parquet", "PAR1", "trace.parquet is damaged"),
    ],
)
def test_damaged_folders_are_named(capsys, file, content, words):
    run(*EASY, "hydra.run.dir=r")
    Path("r", file).write_text(content)
    status, printed = command(capsys, "report", "r")
    assert status == 2 and words in printed


@pytest.mark.parametrize("stored", ["run", "sweep"])
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_opens_reports_and_reruns(capsys, version, stored):
    folder = shutil.copytree(ROOT / f"tests/fixtures/format_{version}" / stored, Path(stored))
    traces, summary = runner.load_traces(folder), runner.load_summary(folder)
    if stored == "run":
        result = runner.load_run(folder)
        assert result.status == "converged" and result.solution["x"].shape == (8,) and "intercept" in result.solution
        old = pd.read_parquet(folder / "trace.parquet")
        pd.testing.assert_frame_equal(traces[old.columns], old, check_dtype=False)
    else:
        assert list(summary.status) == ["converged"] * 4 + ["skipped"] * 2
        old = pd.read_parquet(folder / "traces.parquet")
        pd.testing.assert_frame_equal(traces[old.columns], old)
    assert command(capsys, "report", folder, "--out", "report", "plot.dpi=40", "plot.pdf=false")[0] == 0
    assert list(Path("report/figures").glob("*convergence.png"))
    assert command(capsys, "rerun", folder)[0] == 0
    if stored == "sweep":
        shutil.rmtree(folder / "3")
        assert command(capsys, "resume", folder)[0] == 0 and runner.load_run(folder / "3").status == "converged"


def test_a_run_of_format_1_shares_a_figure_with_a_new_one_of_its_problem():
    old = runner.load_run(ROOT / "tests/fixtures/format_1/run")
    new = run(*(word for word in old.info["overrides"] if word.startswith("problem")), "solver=sparsa")
    table = runner.load(old.folder, new.folder).table()
    assert len(table) == 2 and table.problem.nunique() == 1
