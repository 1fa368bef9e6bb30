"""The manual: its links, its generated pages, and every command and example in it."""

import doctest
import pydoc
import re
import runpy
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import numpy as np
import pytest

import course
import following
import reference
from optrun import problems, runner, solvers
from optrun.problems.support.docstrings import docstring_of, parameters_of
from optrun.runner.config.keys import SECTIONS
from support import ROOT, command, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PUBLIC = {name: getattr(package, name) for package in (problems, solvers, runner) for name in package.__all__}
PUBLIC |= reference.RESULTS


def test_the_generated_pages_are_current():
    script = runpy.run_path(str(ROOT / "docs/fit_matrix.py"))
    pages = reference.pages() | {script["PAGE"]: script["updated_page"]()}
    assert not [path.name for path, text in pages.items() if text != path.read_text("utf-8")], "run make docs"
    assert "| `fista` |" in pages[script["PAGE"]]
    assert all(any(f"## `{name}`" in text for text in pages.values()) for name in PUBLIC)


def test_each_named_solver_has_an_entry_with_its_own_settings():
    sections = reference.pages()[reference.FOLDER / "named_solvers.md"].split("\n## ")[1:]
    entries = {re.search(r"`solver=(\w+)`", section)[1]: section for section in sections}
    assert set(entries) == {path.stem for path in (ROOT / "conf/solver").glob("*.yaml")}
    assert entries["fista"].startswith("FISTA\n") and "(solvers.md#proximalgradient)" in entries["fista"]
    assert "| `solver.momentum` | `nesterov` |" in entries["fista"]
    assert "| `solver.momentum` | `none` |" in entries["ista"]


def test_symbols_get_subscripts_and_names_keep_their_underscores():
    converted = reference.markdown("prox_g(x_k), x_{k+1}, step_factor/L")
    assert converted == "prox<sub>g</sub>(x<sub>k</sub>), x<sub>k+1</sub>, step_factor/L"


def test_every_picture_has_alternative_text_of_its_own():
    texts = [text for page in PAGES for text in re.findall(r"!\[(.*?)\]\(", page.read_text("utf-8"))]
    assert len(texts) > len(course.KINDS) and all(texts) and len(set(texts)) == len(texts)
    assert course.alternative_text("ridge", "main").endswith("gradient descent. Convergence curves against iterations.")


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


@pytest.mark.parametrize("page", following.TUTORIALS, ids=lambda page: page.stem)
@pytest.mark.slow
def test_a_tutorial_prints_and_draws_what_it_shows(page):
    pictures = following.follow(page)
    assert pictures and all(shown.is_file() and drawn.stat().st_size for shown, drawn in pictures.items())


@pytest.mark.slow
def test_the_readme_can_be_followed():
    write("mine.csv", "dose,age,cured\n1,0.3,no\n2,0.1,yes\n3,0.4,no\n4,0.2,yes\n2.5,0.35,yes\n1.5,0.15,no\n")
    following.follow(ROOT / "README.md")
    assert Path("figure.pdf").stat().st_size and "FISTA" in Path("table.tex").read_text()
    targets = re.findall(r"^make (\S+)", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE)
    assert targets and all(f"\n{target}:" in (ROOT / "Makefile").read_text("utf-8") for target in targets)


@pytest.mark.slow
def test_the_page_on_python_can_be_followed():
    following.follow(ROOT / "docs/python.md")
    assert Path("figure.pdf").stat().st_size and "FISTA" in Path("table.tex").read_text()


def test_a_page_that_shows_another_output_is_caught():
    write("page.md", "```python\nprint('12 iterations in 3 ms')\n```\n```text\n13 iterations in 4 ms\n```\n")
    with pytest.raises(AssertionError, match="13 iterations"):
        following.follow(Path("page.md"))


@pytest.mark.slow
def test_the_script_for_a_papers_figure_is_short_and_its_method_converges(real_data):
    real_data("a1a"), real_data("ijcnn1.bz2")
    script = ROOT / "examples/paper_figure.py"
    summary = runpy.run_path(str(script))["result"].summary
    assert len(script.read_text("utf-8").splitlines()) <= 40 and Path("figure.pdf").stat().st_size
    assert list(summary.status) == ["converged"] * 12


@pytest.mark.parametrize(("name", "most_lines"), [("group_lasso", 15), ("inpainting", 10), ("condat_vu", 12)])
def test_an_example_in_the_docs_is_the_tested_one_and_short(name, most_lines):
    example = (ROOT / f"examples/{name}.py").read_text("utf-8")
    assert example in (ROOT / "docs/extending.md").read_text("utf-8")
    assert sum(map(bool, example.splitlines())) <= most_lines


def choices_in(hint):
    return (
        get_args(hint)
        if get_origin(hint) is Literal
        else [each for part in get_args(hint) for each in choices_in(part)]
    )


@pytest.mark.parametrize("name", PUBLIC)
def test_help_explains_each_parameter_and_each_of_its_choices(name):
    thing = PUBLIC[name]
    meanings, page = docstring_of(thing).parameters, pydoc.plain(pydoc.render_doc(thing))
    assert list(meanings) == list(parameters_of(thing))
    assert all(f"{parameter}: " in page for parameter in meanings) and " at 0x" not in page
    hints = {} if name in runner.__all__ else get_type_hints(thing)
    for parameter, meaning in meanings.items():
        assert all(f"`{choice}`" in meaning for choice in choices_in(hints.get(parameter))), parameter


@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.slow
def test_the_example_of_a_public_name_runs_as_it_is_shown(name, monkeypatch):
    for module in ("commands.single", "report.publishing"):
        monkeypatch.setattr(f"optrun.runner.{module}.draw_all", lambda drawings: None)
    monkeypatch.setattr("optrun.runner.report.publishing.write_html", lambda *_: None)
    names = {"np": np, "problems": problems, "runner": runner, "solvers": solvers}
    test = doctest.DocTestParser().get_doctest(docstring_of(PUBLIC[name]).example, names, name, None, None)
    assert test.examples
    assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, clear_globs=False).failed
    if "result" in test.globs:
        assert {run.status for run in test.globs["result"].runs} <= {"converged", "max_iter"}


def test_every_common_key_is_explained():
    for kind in SECTIONS.values():
        assert set(parameters_of(kind)) - set(docstring_of(kind).parameters) <= set(SECTIONS)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("help solver=fista", "solver.momentum=nesterov"),
        ("help newton", "+solver.blocks=1"),
        ("problem=portfolio --help", "The number of generated assets"),
        ("help problem=ridge problem.rho_ratio", "largest eigenvalue"),
        ("help problem.x0", "run folder"),
        ("help plot", "plot.xlim=null"),
        ("help", "stop.tol=1e-09"),
        ("help solver=mine", "How far to go."),
        ("help plot.xlims", "Did you mean plot.xlim?"),
    ],
)
def test_the_command_line_says_what_keys_mean(capsys, words, expected):
    write(
        "mine.py",
        'def solve(problem, record, reach=1):\n    """Mine.\n\n    Args:\n        reach: How far to go.\n    """',
    )
    write("conf/solver/mine.yaml", "_target_: mine.solve\nreach: 2")
    assert expected in command(capsys, *words.split())[1]
