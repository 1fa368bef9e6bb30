"""What the runner itself costs: against a bare loop, against benchopt, and for each job of a sweep."""

import importlib.util
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits
from timing import reference_for

from optrun import problems, runner
from optrun.runner.config.schema import Stop
from optrun.runner.console import Console
from optrun.runner.measuring.driver import drive
from optrun.runner.measuring.recorder import Recorder
from optrun.runner.storage.trace import TraceWriter
from optrun.solvers import Iterate, ProximalGradient

BIN = Path(sys.executable).parent
PATHS = ["lasso", "lasso n=2000 p=5000", "logistic n=5000 p=2000 correlation=0.9"]


def seconds_of(*command, folder, **variables):
    started, words = perf_counter(), [str(word) for word in command]
    subprocess.run(words, cwd=folder, env=os.environ | variables, check=True, capture_output=True)
    return perf_counter() - started


def bare_fista(A, b, step, iterations):
    x = y = np.zeros(A.shape[1])
    s = 1.0
    for _ in range(iterations):
        v = y - step * (A.T @ (A @ y - b))
        new, next_s = np.sign(v) * np.maximum(np.abs(v) - step, 0), (1 + np.sqrt(1 + 4 * s * s)) / 2
        x, y, s = new, new + (s - 1) / next_s * (new - x), next_s
    return x


def against_bare_loop(folder):
    """Both use one copy of A, since where a matrix lies in memory changes its speed by more than the margin."""
    problem, with_constant, without = problems.lasso(), [], []
    loss, reference = problem.loss, reference_for(problem)
    for _ in range(25):
        writer = TraceWriter(Path(folder))
        drive(ProximalGradient("nesterov"), problem, Stop(), Recorder(problem, reference, None, writer.append))
        final = writer.final()
        started = perf_counter()
        step = 1 / loss.lipschitz()
        looping = perf_counter()
        bare_fista(loss.A, loss.b, step, final["iteration"])
        with_constant.append(final["time"] / (perf_counter() - started))
        without.append(final["time"] / (perf_counter() - looping))
    ratios = f"{statistics.median(with_constant):.2f}× ({statistics.median(without):.2f}× if the loop is given L)"
    return f"| `time` of `fista` on the lasso, over a bare NumPy loop | {ratios} | 1.05× |"


def recorder_cost(folder):
    """Everything that is done for a row of the default lasso, with F itself replaced by a constant."""
    problem, rows = problems.lasso(), 20_000
    reference = reference_for(problem)
    writer, iterate = TraceWriter(Path(folder)), Iterate(reference.x, 1e-4)
    guarantee = ProximalGradient("nesterov").guarantee(problem, reference.x)
    with Console(silent=True).progress("fista", Stop()) as show:
        recorder = Recorder(
            problem, reference, guarantee, lambda row: (writer.append(row), show(row[0], row[3], row[5]))
        )
        vars(recorder.problem)["objective"] = lambda x: reference.value
        started = perf_counter()
        for row in range(rows):
            recorder.record(row, iterate, 0.0, (0.0,) * 5)
        writer.close()
    return f"| the recorder, a row, beyond evaluating F | {(perf_counter() - started) / rows * 1e6:.0f} µs | 30 µs |"


def against_benchopt(folder):
    name = "the whole `optrun solver=fista problem=lasso`, over benchopt"
    if not importlib.util.find_spec("benchopt"):
        return f"| {name} | skipped: benchopt is not installed | 0.8× |"
    benchmark = shutil.copytree(Path(__file__).parent / "benchopt_lasso", Path(folder) / "benchopt_lasso")
    ours = [BIN / "optrun", "solver=fista", "problem=lasso"]
    theirs = [BIN / "benchopt", "run", benchmark, "--no-cache", "--no-display"]
    pairs = [[seconds_of(*command, folder=folder) for command in (ours, theirs)] for _ in range(6)][1:]
    own, other = map(statistics.median, zip(*pairs, strict=True))
    return f"| {name} | {own / other:.2f}× ({own:.1f} s and {other:.1f} s) | 0.8× |"


def help_time(folder):
    seconds = statistics.median(seconds_of(BIN / "optrun", "--help", folder=folder) for _ in range(5))
    return f"| `optrun --help` | {seconds:.2f} s | 1 s |"


def sweep_cost(folder):
    sweep = [
        "-m",
        "solver=ista,fista,fista_restart,sparsa",
        "seed=range(50)",
        "problem.n=30",
        "problem.p=50",
        "problem.rho_ratio=0.1",
    ]
    seconds = seconds_of(BIN / "optrun", *sweep, "hydra.sweep.dir=sweep", folder=folder)
    summary = runner.load_summary(Path(folder) / "sweep")
    beyond = (seconds - summary.time.sum()) / len(summary)
    return f"| a job in a sweep of {len(summary)}, beyond solving | {beyond:.3f} s | 0.15 s |"


def path_cost(folder):
    """The whole warm command, with an empty cache so that it certifies every reference, over the cold solving."""
    ratios, rows = ",".join(f"{each:.4g}" for each in np.geomspace(0.5, 0.005, 60)), []
    for number, (solver, problem) in enumerate([*(("auto", each) for each in PATHS), ("fista", "lasso")]):
        name, *keys = problem.split()
        sweep = ["-m", f"solver={solver}", f"problem={name}", *(f"problem.{key}" for key in keys)]
        command = partial(seconds_of, BIN / "optrun", *sweep, f"problem.rho_ratio={ratios}")
        places = {"folder": folder, "OPTRUN_CACHE": f"{folder}/cache{number}"}
        seconds = command("warm_start=true", f"hydra.sweep.dir=warm{number}", **places)
        command("plot.enabled=false", f"hydra.sweep.dir=cold{number}", **places)
        solving = runner.load_summary(Path(folder) / f"cold{number}").time.sum()
        measured = f"{seconds / solving:.1f}× ({seconds:.0f} s and {solving:.2g} s)"
        what = f"a warm path of 60 values of ρ for `{solver}` on `{problem}`"
        rows.append(f"| {what}, over its cold solving | {measured} | 3× |")
    return "\n".join(rows)


def main():
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # both commands get their bytecode, as after an install
    print("| what | measured | target |\n|---|---|---|")
    for measure in (against_bare_loop, recorder_cost, against_benchopt, help_time, sweep_cost, path_cost):
        if not sys.argv[1:] or measure.__name__ in sys.argv[1:]:
            with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
                print(measure(folder), flush=True)


if __name__ == "__main__":
    main()
