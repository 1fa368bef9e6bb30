"""The user's code runs in a worker process, and whatever it does costs only its own job."""

import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from optrun import problems, runner
from optrun.runner import instance
from optrun.runner.measuring import hang_limits
from optrun.runner.workers import client, connection
from optrun.runner.workers.heartbeat import Step
from support import SMALL, command, own_solver, run, start, sweep, write

KEYS = (*SMALL, "stop.max_iter=10", "plot.enabled=false")
COMPILED_LOOP = "sum(itertools.repeat(0))"  # holds the GIL, and never checks for signals
OWN_PROBLEM = """
    import os, threading
    import numpy as np
    from optrun import problems

    class Loss:
        def __init__(self, centre):
            self.centre, self.unhashable = centre, threading.Lock
        def value(self, x):
            return 1 + 0.5 * float(np.sum((x - self.centre) ** 2))
        def gradient(self, x):
            return x - self.centre
        def lipschitz(self):
            return 2.0

    def make():
        print("building in", os.getpid())
        return problems.Problem(Loss(CENTRE), problems.L1(0.1), np.zeros(3))
"""


def solver_file(path, on_import="pass", after_five="pass"):
    """Write ISTA, with one statement on line 2, and another on line 10 that runs after the fifth iterate."""
    source = f"""\
        import atexit, ctypes, itertools, os, signal, subprocess, sys, threading, time, warnings, numpy, optrun.problems
        {on_import}
        def solve(problem, record):
            f, g, x = problem.loss, problem.regulariser, problem.x0
            t = 1 / f.lipschitz()
            for k in itertools.count(1):
                x = g.prox(x - t * f.gradient(x), t)
                record(x)
                if k == 5:
                    {after_five}
    """
    write(path, source)


def own_problem(centre="np.arange(3.0)"):
    write("shifted.py", textwrap.dedent(OWN_PROBLEM).replace("CENTRE", centre))
    write("conf/problem/shifted.yaml", "_target_: shifted.make\n")


def is_running(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def wait_until(condition):
    give_up = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.05)


@pytest.fixture(params=[connection.START_METHOD, pytest.param("spawn", marks=pytest.mark.slow)])
def start_method(request, monkeypatch):
    monkeypatch.setattr(connection, "START_METHOD", request.param)


def test_side_effects_of_one_file_do_not_reach_the_next(start_method, capsys):
    effects = [
        "warnings.simplefilter('error'); sys.stdout.close(); os.chdir('..')",
        "numpy.sign = numpy.abs; optrun.problems.L1.prox = lambda self, v, t: v",
        "threading.Thread(target=time.sleep, args=[1000]).start()",
    ]
    for number, effect in enumerate(effects):
        solver_file(f"class/{number}.py", on_import=effect)
    solver_file("class/sound.py", on_import="warnings.warn('old'); print('hello', open(__file__).readable())")
    *others, sound, ista = sweep("solver=class/*.py,ista", *KEYS)
    assert [each.status for each in (*others, sound)] == ["max_iter"] * 4
    assert sound.trace.objective.tolist() == pytest.approx(ista.trace.objective.tolist(), rel=1e-12)
    assert sound.trace.n_grad.tolist() == list(range(11))
    assert sound.info["reference"]["value"] == ista.info["reference"]["value"]
    assert "hello True" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("ctypes.string_at(0)", "SIGSEGV: Segmentation fault (bad.py, line 10)"),
        ("os._exit(0)", "exited with status 0"),
        ("os.kill(os.getpid(), signal.SIGKILL)", "SIGKILL"),
        ("sys.exit(4)", "SystemExit: 4"),
        ("input()", "EOFError"),
        ("numpy.ones(2**58)", "out of memory"),
    ],
)
def test_a_crash_fails_its_job_and_keeps_every_iterate(start_method, capsys, statement, cause):
    solver_file("bad.py", after_five=statement)
    status, printed = command(capsys, "-m", "solver=bad.py,ista", *KEYS, "hydra.sweep.dir=s")
    bad, ista = runner.load("s").runs
    assert (status, bad.status, ista.status) == (1, "failed", "max_iter")
    assert cause in bad.info["message"] and cause in printed
    assert bad.trace.objective.tolist() == pytest.approx(ista.trace.objective.tolist()[:6])
    assert bad.info["final"]["iteration"] == 5


@pytest.mark.slow
def test_a_compiled_loop_ends_as_max_seconds_and_can_be_drawn_and_rerun(start_method, capsys):
    solver_file("stuck.py", after_five=COMPILED_LOOP)
    assert command(capsys, "solver=stuck.py", *SMALL, "stop.max_seconds=0.5", "hydra.run.dir=r")[0] == 0
    stuck = runner.load_run("r")
    assert stuck.status == "max_seconds" and "(stuck.py, line 10)" in stuck.info["message"]
    assert len(stuck.trace) == 6 and Path("r/convergence.png").exists()
    assert "identical" in command(capsys, "rerun", "r", "--allow-code")[1]


@pytest.mark.slow
def test_a_slow_import_within_the_solver_is_no_hang_but_an_endless_one_is(monkeypatch):
    write("slow.py", "import time\ntime.sleep(5)")
    solver_file("mine.py", after_five="import slow")
    assert run("solver=mine.py", *KEYS, "stop.max_seconds=0.5").status == "max_iter"
    monkeypatch.setitem(hang_limits._MIN_SECONDS, Step.PAUSED, 2.0)
    write("slow.py", "while True:\n    pass")
    stuck = run("solver=mine.py", *KEYS, "stop.max_seconds=0.5")
    assert stuck.status == "max_seconds" and "importing" in stuck.info["message"] and len(stuck.trace) == 6


@pytest.mark.slow
def test_a_flood_of_output_ends_at_the_time_limit(capsys):
    solver_file("loud.py", after_five="while True: print('x' * 100)")
    loud, ista = sweep("solver=loud.py,ista", *KEYS, "stop.max_seconds=0.3")
    assert (loud.status, ista.status) == ("max_seconds", "max_iter")
    assert capsys.readouterr().out.count("x" * 100) > 100


def test_children_of_a_solver_end_with_its_job_and_its_files_are_saved(start_method):
    child = "subprocess.Popen(['sleep', '1000'], start_new_session=sys.platform == 'linux')"
    solver_file("mine.py", on_import="log = open('pid', 'w')", after_five=f"log.write(str({child}.pid))")
    assert run("solver=mine.py", *KEYS).status == "max_iter"
    assert not is_running(int(Path("pid").read_text()))


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_no_process_outlives_the_command(number):
    pids = 'f\'{os.getppid()} {os.getpid()} {subprocess.Popen(["sleep", "1000"]).pid}\''
    solver_file("stuck.py", after_five=f"open('p', 'w').write({pids}); os.rename('p', 'pids'); {COMPILED_LOOP}")
    process = start("solver=stuck.py", *KEYS, "hydra.run.dir=r")
    wait_until(Path("pids").exists)
    process.send_signal(number)
    process.communicate()
    wait_until(lambda: not any(is_running(int(pid)) for pid in Path("pids").read_text().split()))
    stopped = runner.load_run("r")
    assert stopped.status == "interrupted"
    if number != signal.SIGKILL:
        assert process.returncode == 128 + number and len(stopped.trace) == 6


def test_a_crash_in_a_repeat_keeps_the_first_run(capsys):
    solver_file("mine.py", after_five="os._exit(7) if os.path.exists('ran') else open('ran', 'w')")
    status, printed = command(capsys, "solver=mine.py", *KEYS, "repeats=3", "hydra.run.dir=r")
    assert status == 0 and "fewer timings" in printed and "status 7" in printed
    assert len(runner.load_run("r").trace) == 11


def test_an_exception_of_a_users_own_class_is_named():
    solver_file("mine.py", on_import="class Abort(BaseException): pass", after_five="raise Abort('enough')")
    aborted = run("solver=mine.py", *KEYS)
    assert aborted.status == "failed" and "Abort: enough" in aborted.info["message"] and len(aborted.trace) == 6


def test_a_reference_that_a_worker_improves_reaches_later_jobs_and_the_cache():
    solver_file("a.py")
    solver_file("b.py")
    keys = (*SMALL, "reference.max_seconds=1e-9", "problem.rho_ratio=0.1")  # the search gets one iteration
    poor = run(*keys, "stop.max_iter=0").info["reference"]["value"]
    runs = sweep("solver=a.py,b.py,ista", *keys, "stop.max_iter=3000")
    values = [each.info["reference"]["value"] for each in (*runs, run(*keys, "stop.max_iter=0"))]
    assert runs[0].info["reference"]["improved"] and values[0] < poor * (1 - 1e-6)
    assert values == pytest.approx([values[0]] * 4, rel=1e-8)
    assert [each.info["reference"]["cached"] for each in runs] == [False, True, True]


def test_resume_runs_a_killed_job_again_in_a_worker(capsys):
    solver_file("mine.py", after_five="os.path.exists('mended') or os.kill(os.getpid(), signal.SIGKILL)")
    sweep("solver=mine.py", *KEYS, "hydra.sweep.dir=s")
    for expected in ("failed", "max_iter"):
        command(capsys, "resume", "s", "--allow-code")
        assert runner.load_run("s/0").status == expected
        Path("mended").touch()


def test_a_target_is_never_imported_by_the_runner(capsys):
    own_solver("mine", "yield Iterate(problem.x0)")
    own_solver("fatal", "yield Iterate(problem.x0)", preamble="os._exit(0)")
    write("gauge.py", "def size(x, problem):\n    return x.size")
    assert run("solver=mine", "metrics=[gauge.size]", *KEYS).info["final"]["size"] == 50
    assert not {"mine_module", "gauge"} & set(sys.modules)
    status, printed = command(capsys, "solver=fatal", *KEYS)
    assert status == 2 and "fatal_module.Mine" in printed and "exited with status 0" in printed


def test_a_users_problem_is_built_once_for_packaged_solvers_and_has_one_reference(capsys):
    own_problem()
    solver_file("a.py")
    solver_file("b.py")
    runs = sweep("problem=shifted", "solver=ista,fista,a.py,b.py", "stop.max_iter=5")
    printed = capsys.readouterr().out
    assert printed.count("building in") == 2 and str(os.getpid()) not in printed.split()
    assert len({each.info["data"]["fingerprint"] for each in runs}) == 1
    assert [each.info["reference"]["cached"] for each in runs] == [False, True, True, True]
    assert client._idle is None


def test_a_problem_that_differs_between_workers_gets_a_warning_and_its_own_reference(capsys):
    own_problem("np.random.default_rng().random(3)")
    solver_file("a.py")
    solver_file("b.py")
    first, second = sweep("problem=shifted", "solver=a.py,b.py")
    assert "differs each time" in capsys.readouterr().err
    assert first.info["reference"]["value"] != second.info["reference"]["value"]
    assert first.status == second.status == "converged"


def test_the_reference_is_computed_once_without_a_cache_and_warnings_appear_once(monkeypatch, capsys):
    write("blocked", "")
    monkeypatch.setenv("OPTRUN_CACHE", str(Path("blocked/cache").absolute()))
    solver_file("mine.py", on_import="warnings.warn('old')")
    printed = command(capsys, "-m", "solver=mine.py", "stop.max_epochs=3,4", *KEYS, "hydra.sweep.dir=s")[1]
    assert [each.info["reference"]["cached"] for each in runner.load("s").runs] == [False, True]
    assert printed.count("UserWarning: old") == 1


def test_a_problem_that_is_sent_gives_the_same_curve_as_one_that_is_built_again(monkeypatch):
    solver_file("mine.py")
    traces = []
    for seconds in (0.0, 1000.0):
        monkeypatch.setattr(instance, "_SLOW_BUILD_SECONDS", seconds)
        traces.append(run("solver=mine.py", *KEYS).trace.drop(columns="time"))
        assert (client.shared_folder() / "problem.pickle").exists() == (seconds == 0)
    assert traces[0].equals(traces[1])


def test_compare_keeps_objects_in_this_process_and_sends_them_to_a_files_worker():
    solver_file("mine.py", after_five="open('pid', 'w').write(str(os.getpid()))")
    pids = []

    def solve(problem, record):
        pids.append(os.getpid())

    problem = problems.lasso(n=30, p=50)
    in_caller, in_worker = runner.compare(problem, [solve, "mine.py"], *KEYS[2:], quiet=True).runs
    assert pids == [os.getpid()] != [int(Path("pid").read_text())]
    assert in_worker.info["data"]["fingerprint"] == in_caller.info["data"]["fingerprint"]

    lock = threading.Lock()
    metrics = {"locked": lambda x, problem: float(lock.locked())}
    (unsent,) = runner.compare(problem, "mine.py", *KEYS[2:], metrics=metrics, quiet=True).runs
    assert unsent.status == "failed" and "Import the solver" in unsent.info["message"]


@pytest.mark.slow
def test_a_script_without_a_main_guard_runs_once():
    solver_file("mine.py")
    write("script.py", f"from optrun import runner\nprint('once')\nprint(runner.run('solver=mine.py', *{KEYS}).status)")
    assert subprocess.check_output([sys.executable, "script.py"], text=True).split() == ["once", "max_iter"]


def test_packaged_code_needs_no_other_process():
    connection.disconnect()
    sweep("solver=ista,fista", *KEYS)
    assert not connection.is_connected()


def test_help_describes_a_file_from_a_worker(capsys):
    write("mine.py", 'import os\nos.chdir("..")\ndef solve(problem, record, step=0.5):\n    """Take small steps."""')
    write("fatal.py", "import os\nos._exit(0)")
    folder = Path.cwd()
    status, printed = command(capsys, "help", "solver=mine.py,ista")
    assert status == 0 and "solve(problem, record, step=0.5)" in printed and "Take small steps." in printed
    assert "solver=ista" in printed and Path.cwd() == folder
    status, printed = command(capsys, "help", "solver=fatal.py")
    assert status == 2 and "Loading fatal.py failed" in printed
