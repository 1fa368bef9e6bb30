"""Files are written whole or not at all, and a result is replaced only on request."""

import errno
from pathlib import Path

import pytest

from optrun import runner
from optrun.runner.storage import files, trace
from support import SMALL, command, run, start, sweep

QUICK = (*SMALL, "plot.enabled=false", "stop.max_iter=5")


@pytest.mark.parametrize("flags", [[], ["-m", "seed=0,1"]])
def test_a_full_disk_gets_a_clear_error_and_leaves_no_half_file(capsys, monkeypatch, flags):
    def fill_up(table, file, **options):
        file.write(b"PAR1")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(trace.pq, "write_table", fill_up)
    status, printed = command(capsys, *flags, *QUICK, "hydra.run.dir=r")
    assert status == 2 and "trace.parquet: No space left on device" in printed
    assert not [path for path in Path("r").rglob("*") if "trace" in path.name]


def test_a_folder_that_cannot_be_made(capsys):
    Path("file").touch()
    status, printed = command(capsys, *QUICK, "hydra.run.dir=file/r")
    assert status == 2 and "Cannot write" in printed


def test_a_result_is_overwritten_only_when_asked_and_then_entirely(capsys):
    sweep(*QUICK, "seed=0,1,2", "hydra.sweep.dir=r")
    Path("r/notes.txt").write_text("mine")
    for flags in ([], ["-m"]):
        status, printed = command(capsys, *flags, *QUICK, "hydra.run.dir=r")
        assert status == 2 and "overwrite=true" in printed and len(runner.load_summary("r")) == 3
    assert command(capsys, *QUICK, "problem.rho=-1", "hydra.run.dir=r", "overwrite=true")[0] == 2
    assert len(runner.load_summary("r")) == 3
    run(*QUICK, "hydra.run.dir=r", "overwrite=true")
    assert len(runner.load_summary("r")) == 1 and Path("r/notes.txt").exists() and not Path("r/report.html").exists()


def test_two_processes_cannot_write_one_folder():
    with files.exclusive_access(Path("r")):
        process = start(*QUICK, "hydra.run.dir=r")
        assert "Another optrun is writing" in process.communicate()[0] and process.returncode == 2
