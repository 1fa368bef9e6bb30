"""A mistake in the `_target_` of a user's config is named."""

import pytest

from support import command, write


@pytest.mark.parametrize(
    ("yaml", "source", "words"),
    [
        ("_target_: absent.Solver", "", "the module absent"),
        ("_target_: mine.Solvr", "class Solver: pass", "Did you mean Solver"),
        ("_target_: mine.Solver", "class Solver: pass", "no method iterate"),
        ("_target_: mine.Solver", "import absent", "mine.py, line 1"),
        ("_target_: mine.Solver", "def (", "SyntaxError"),
        ("beta: 1", "", "_target_"),
        ("_target_: [", "", "mine.yaml"),
    ],
)
def test_mistakes_in_setting_up_are_named(capsys, yaml, source, words):
    write("conf/solver/mine.yaml", yaml)
    write("mine.py", source)
    status, printed = command(capsys, "solver=mine")
    assert status == 2 and words in printed
