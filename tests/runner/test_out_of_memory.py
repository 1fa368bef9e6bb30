"""A lack of memory gives a clear message, costs no stored result, and is made good by `optrun resume`."""

import pkgutil
from pathlib import Path

import pyarrow as pa
import pytest

from optrun import runner
from optrun.runner.storage import trace
from support import SMALL, command, run

SWEEP = ("-m", *SMALL, "solver=ista", "stop.max_iter=5", "seed=0,1", "hydra.sweep.dir=s")
NO_FIGURES = "plot.enabled=false"


def run_out_of_memory(monkeypatch, target, *, at_call):
    """Make the function with that dotted name raise MemoryError the n-th time that it is called."""
    original, calls = pkgutil.resolve_name(target), []

    def failing(*arguments, **keywords):
        calls.append(None)
        if len(calls) == at_call:
            raise MemoryError
        return original(*arguments, **keywords)

    monkeypatch.setattr(target, failing)


@pytest.mark.parametrize(
    ("target", "at_call"),
    [
        ("optrun.runner.provenance.environment", 1),
        ("optrun.runner.config.job.Job.build_problem", 1),
        ("optrun.runner.reference_keeper.find_reference", 1),
        ("optrun.solvers.ProximalGradient.iterate", None),
        ("optrun.runner.storage.trace.TraceWriter.append", 3),
        ("optrun.runner.storage.files.write_arrays", 1),
    ],
)
def test_resume_retries_only_the_job_that_ran_out_of_memory(capsys, monkeypatch, target, at_call):
    if at_call is None:  # the search for the reference must not meet the failure
        command(capsys, *SWEEP, NO_FIGURES, "hydra.sweep.dir=warm_up")
    run_out_of_memory(monkeypatch, target, at_call=at_call or 1)
    status, printed = command(capsys, *SWEEP, NO_FIGURES)
    assert status == 1 and "1 of the jobs ran out of memory" in printed and "optrun resume" in printed
    assert runner.load_summary("s").status.tolist() == ["failed", "max_iter"]
    assert "out of memory" in runner.load_run("s/0").info["message"]
    status, printed = command(capsys, "resume", "s")
    assert status == 0 and "1 of 2 jobs had finished" in printed
    assert runner.load_summary("s").status.tolist() == ["max_iter", "max_iter"]


def test_resume_retries_a_job_that_was_refused_as_too_large(capsys, monkeypatch):
    with monkeypatch.context() as small_machine:
        small_machine.setattr("optrun.problems.support.limits.memory_limit", lambda: 1000)
        assert command(capsys, *SWEEP, NO_FIGURES)[0] == 1
    assert command(capsys, "resume", "s")[0] == 0
    assert runner.load_summary("s").status.tolist() == ["max_iter", "max_iter"]


def test_a_repeat_that_runs_out_of_memory_is_not_taken_for_a_different_result(capsys, monkeypatch):
    command(capsys, *SWEEP, NO_FIGURES, "hydra.sweep.dir=warm_up")
    run_out_of_memory(monkeypatch, "optrun.solvers.ProximalGradient.iterate", at_call=3)
    status, printed = command(capsys, *SWEEP, NO_FIGURES, "repeats=2")
    assert status == 0 and "ran out of memory while repeating" in printed
    assert "repeats" not in runner.load_run("s/0").info
    command(capsys, "resume", "s")
    assert runner.load_run("s/0").info["repeats"] == {"count": 2}


@pytest.mark.parametrize("arguments", [SWEEP, (*SMALL, "stop.max_iter=5", "hydra.run.dir=s")])
def test_results_survive_a_lack_of_memory_while_drawing(capsys, monkeypatch, arguments):
    run_out_of_memory(monkeypatch, "optrun.runner.figures.registry.save_figure", at_call=1)
    status, printed = command(capsys, *arguments)
    assert status == 0 and "ran out of memory while making figures" in printed and "optrun report" in printed
    assert set(runner.load_summary("s").status) == {"max_iter"}


def test_a_trace_too_large_to_read_is_not_called_damaged(capsys, monkeypatch):
    def refuse(path):
        raise pa.ArrowMemoryError("malloc failed")

    folder = run(*SMALL, "stop.max_iter=5").folder
    monkeypatch.setattr(trace.pq, "read_schema", refuse)
    status, printed = command(capsys, "report", folder)
    assert status == 1 and "error: out of memory (malloc failed)" in printed and "damaged" not in printed
    assert Path(folder, "trace.parquet").exists()
