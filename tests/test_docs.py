import re
import runpy

from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_matrix_in_the_docs_is_the_one_in_the_code():
    script = runpy.run_path(str(ROOT / "docs/fit_matrix.py"))
    page = script["updated_page"]()
    assert "| `fista` |" in page and page == script["PAGE"].read_text("utf-8"), "run python docs/fit_matrix.py"


def test_every_link_and_picture_exists():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))]
    assert len(links) > 20 and not [(page.name, link) for page, link in links if not (page.parent / link).exists()]


def test_the_gallery_shows_every_experiment():
    gallery = (ROOT / "docs/gallery.md").read_text("utf-8")
    assert set(re.findall(r"optrun experiment=([a-z_0-9]+)", gallery)) == {
        path.stem for path in (ROOT / "conf/experiment").glob("*.yaml")
    }
