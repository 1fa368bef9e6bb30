"""The manual's site, built by Sphinx and used in Chromium from a folder with no network."""

import doctest
import subprocess
import sys

import pytest

from support import DESKTOP, PHONE, ROOT

# Each query, and the solver whose entry it must find first.
SEARCHES = {
    "FISTA": "fista",
    "ADMM": "admm",
    "SAGA": "saga",
    "pdhg": "pdhg",
    "L-BFGS": "lbfgs",
    "prox_newton": "prox_newton",
    "Frank-Wolfe": "frank_wolfe",
}
# Whether the element is what the reader sees at its centre: inside the window, and neither clipped nor covered.
IS_SEEN = """element => {
    const box = element.getBoundingClientRect();
    return element.contains(document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2));
}"""


@pytest.fixture
def site(tmp_path):
    folder = tmp_path / "site"
    options = ["--quiet", "--fail-on-warning", "--conf-dir", ROOT / "docs/site", "--doctree-dir", tmp_path / "doctrees"]
    subprocess.run([sys.executable, "-m", "sphinx", *options, ROOT, folder], check=True)
    return folder.as_uri()


def check_search_finds_each_solver_first(page, site):
    for query, name in SEARCHES.items():
        page.goto(f"{site}/search.html?q={query}")
        first_result = page.locator("ul.search a").first
        assert "named_solvers.html#" in first_result.get_attribute("href"), query
        first_result.click()
        assert page.locator(":target code").first.inner_text() == f"solver={name}", query


def check_benchmark_tables_show_every_column(page, site):
    page.goto(f"{site}/docs/benchmarks.html")
    hidden_widths = page.locator(".table-wrapper").evaluate_all("all => all.map(t => t.scrollWidth - t.clientWidth)")
    assert set(hidden_widths) == {0}


def check_copy_buttons_copy_only_input(page, site):
    def copied_from(block):
        block.get_by_role("button", name="Copy").click()
        block.get_by_role("button", name="Copied", exact=True).wait_for()
        return page.evaluate("navigator.clipboard.readText()")

    page.goto(f"{site}/docs/gallery.html")
    assert copied_from(page.locator(".highlight-sh").first) == "optrun experiment=rates"

    page.goto(f"{site}/docs/reference/terms.html")
    session = page.locator(".highlight-pycon:has(.go)").first  # Pygments gives output lines the class "go"
    examples = doctest.DocTestParser().get_examples(session.locator("pre").text_content())
    assert copied_from(session) + "\n" == "".join(example.source for example in examples)

    page.goto(f"{site}/docs/tutorials/student.html")
    assert page.locator(".highlight-text").count() and not page.locator(".highlight-text button").count()


def check_images_open_at_full_size(page, site):
    page.goto(f"{site}/docs/gallery.html")
    assert not page.locator("article :not(a) > img").count()
    page.locator("article img").first.click()
    page.wait_for_url(f"{site}/_images/rates.png")


def check_fit_matrix_keeps_its_headings(page, site):
    page.goto(f"{site}/docs/solvers.html")
    matrix = page.locator("#what-fits-what .table-wrapper")
    last_row = matrix.locator("tr").last
    last_cell = last_row.locator("td").last
    last_cell.evaluate("cell => cell.scrollIntoView({block: 'end', inline: 'end', behavior: 'instant'})")
    for cell in (last_cell, last_row.locator("td").first, matrix.locator("th").last):
        assert cell.evaluate(IS_SEEN), cell.inner_text()


@pytest.mark.slow
def test_a_reader_can_search_scroll_and_copy(page, site):
    check_search_finds_each_solver_first(page, site)
    check_benchmark_tables_show_every_column(page, site)
    check_copy_buttons_copy_only_input(page, site)
    check_images_open_at_full_size(page, site)
    for window in (DESKTOP, PHONE):
        page.set_viewport_size(window)
        check_fit_matrix_keeps_its_headings(page, site)
