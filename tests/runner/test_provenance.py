"""A run records the environment in which it was made."""

from optrun.runner import provenance
from optrun.runner.results.notes import timing_notes
from support import SMALL, run


def test_threads_that_do_not_reach_accelerate_are_not_claimed(monkeypatch):
    monkeypatch.setattr(provenance, "_numpy_blas_name", lambda: "accelerate")
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "1")
    controlled, uncontrolled = run(*SMALL, "solver=auto"), run(*SMALL, "solver=auto", "threads=2")
    assert (controlled.info["environment"]["threads"], uncontrolled.info["environment"]["threads"]) == (1, None)
    assert not timing_notes([controlled]) and "not under control" in timing_notes([uncontrolled])[0].plain
