"""The files that a user's code depends on are found without running it."""

from pathlib import Path

import pytest

from optrun.problems.support.source_files import with_dependencies


@pytest.mark.parametrize(
    ("importer", "statement"),
    [
        ("mine/solver.py", "from . import helper"),
        ("mine/solver.py", "def solve():\n    from .helper import step"),
        ("mine/inner/solver.py", "from ..helper import step"),
    ],
)
def test_a_relative_import_is_followed(tmp_path, importer, statement):
    (tmp_path / "mine/inner").mkdir(parents=True)
    for name, text in {importer: statement, "mine/helper.py": "step = 1", "unrelated.py": ""}.items():
        (tmp_path / name).write_text(text)
    found = with_dependencies([str(tmp_path / importer)])
    assert {Path(file).name for file in found} == {"solver.py", "helper.py"}
