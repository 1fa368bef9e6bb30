"""A signal ends a run cleanly and leaves readable files."""

import signal
import weakref
from pathlib import Path

import pandas as pd
import pytest

from optrun import runner
from optrun.runner import interrupts
from support import SMALL, own_solver, start


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -signal.SIGKILL)])
@pytest.mark.mostly_slow
def test_a_signal_leaves_a_readable_trace_marked_interrupted(name, status):
    body = f"""
        for k in range(50):
            time.sleep(2.1 * (k == 39))
            yield Iterate(problem.x0)
        os.kill(psutil.Process(os.getppid()).ppid(), signal.{name})  # the runner started this worker's parent
        time.sleep(30)
    """
    own_solver("doomed", body, "import psutil")
    process = start("solver=doomed", *SMALL, "hydra.run.dir=r")
    printed = process.communicate()[0]
    assert process.returncode == status and "Traceback" not in printed
    assert runner.load_run("r").status == "interrupted"
    assert len(pd.read_parquet("r/trace.parquet")) >= (41 if name == "SIGKILL" else 51)
    assert not list(Path("r").glob(".*partial"))


def test_a_signal_that_a_finaliser_swallows_is_noted_and_prints_no_traceback(monkeypatch):
    printed = []
    monkeypatch.setattr("sys.unraisablehook", lambda lost: printed.append(lost.exc_type))
    with interrupts.caught():
        for finalise in (lambda _: signal.raise_signal(signal.SIGINT), lambda _: 1 / 0):
            _watcher = weakref.ref(watched := set(), finalise)
            del watched
        assert interrupts.received() == signal.SIGINT
    assert printed == [ZeroDivisionError]
    with interrupts.caught():
        assert not interrupts.received()
