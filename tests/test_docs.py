import re
import runpy
from pathlib import Path

import pytest

import course
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_matrix_in_the_docs_is_the_one_in_the_code():
    script = runpy.run_path(str(ROOT / "docs/fit_matrix.py"))
    page = script["updated_page"]()
    assert "| `fista` |" in page and page == script["PAGE"].read_text("utf-8"), "run python docs/fit_matrix.py"


def test_every_link_and_picture_exists():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))]
    assert len(links) > 20 and not [(page.name, link) for page, link in links if not (page.parent / link).exists()]


def test_the_gallery_is_current_and_has_every_experiment_with_its_claims():
    assert course.GALLERY.read_text("utf-8") == course.gallery(), "run make figures"
    names = {path.stem for path in (ROOT / "conf/experiment").glob("*.yaml")}
    assert names == set(course.KINDS) - {"worst_case"} and all(course.page_of(name)["claims"] for name in names)
    assert set(course.PUBLISHED.glob("*.png")) == {
        course.picture(name, kind) for name, kinds in course.KINDS.items() for kind in kinds
    }


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_examples_make_their_figure_and_table(page):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    Path("example.py").write_text(example, "utf-8")
    assert set(runpy.run_path("example.py")["result"].summary.status) == {"converged"}
    assert Path("figure.pdf").stat().st_size and "FISTA" in Path("table.tex").read_text()


@pytest.mark.parametrize(("name", "most_lines"), [("group_lasso", 15), ("inpainting", 10), ("condat_vu", 12)])
def test_an_example_in_the_docs_is_the_tested_one_and_short(name, most_lines):
    example = (ROOT / f"examples/{name}.py").read_text("utf-8")
    assert example in (ROOT / "docs/extending.md").read_text("utf-8")
    assert sum(map(bool, example.splitlines())) <= most_lines
