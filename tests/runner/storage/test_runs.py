"""Loading stored runs."""

from pathlib import Path

import pytest

from support import SMALL, command, run

EASY = (*SMALL, "problem.rho_ratio=0.1")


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
