"""report.html works in a browser, without a network."""

import json
import re
import shutil
import subprocess
from html import unescape
from pathlib import Path

import pytest

from support import SMALL, command, run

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
        "ascending": ["Proximal Newton", HOSTILE, "ISTA"],
        "descending": ["ISTA", HOSTILE, "Proximal Newton"],
        "requests": 0,
    }
