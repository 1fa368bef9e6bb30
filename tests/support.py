"""Shared by the tests."""

import subprocess
import sys
import textwrap
from pathlib import Path
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from optrun import runner
from optrun.problems.isolation import isolated
from optrun.problems.problem import is_convex_problem
from optrun.runner.cli import main
from optrun.runner.config.schema import Stop
from optrun.runner.measuring.driver import drive
from optrun.runner.measuring.recorder import Recorder
from optrun.runner.measuring.reference import nonconvex_reference
from optrun.runner.references.finding import checked_reference, find_reference
from optrun.runner.references.goal import Goal

ROOT = Path(__file__).parent.parent
DESKTOP, PHONE = {"width": 1400, "height": 900}, {"width": 390, "height": 800}
SMALL = ("problem.n=30", "problem.p=50")
OPTRUN = [sys.executable, "-c", "import sys; from optrun.runner.cli import main; sys.exit(main())"]


def run(*overrides):
    return runner.run("plot.enabled=false", *overrides)


def sweep(*overrides):
    return runner.sweep("plot.enabled=false", *overrides)


def command(capsys, *arguments):
    """The exit status and all that was printed."""
    capsys.readouterr()
    status = main([str(argument) for argument in arguments])
    printed = capsys.readouterr()
    assert "Traceback" not in printed.out + printed.err
    return status, printed.out + printed.err


def start(*arguments, **options):
    return subprocess.Popen(
        [*OPTRUN, *arguments], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(textwrap.dedent(text), encoding="utf-8")


def own_solver(name, body, preamble=""):
    """Write a user's solver whose iterate(self, problem) has this body."""
    source = "import os, signal, time\nimport numpy as np\nfrom optrun.solvers import *\n" + textwrap.dedent(preamble)
    source += "\nclass Mine:\n    def iterate(self, problem):\n" + textwrap.indent(textwrap.dedent(body), " " * 8)
    write(f"{name}_module.py", source)
    write(f"conf/solver/{name}.yaml", f"_target_: {name}_module.Mine\n")


_incumbents = WeakKeyDictionary()


def reference_of(problem, tol=1e-12, seconds=120, stop_tol=0.0):
    if placeholder := nonconvex_reference(problem):
        return placeholder
    incumbent = find_reference(isolated(problem), Goal(target=tol, tolerance=stop_tol, max_seconds=seconds))
    reference = checked_reference(incumbent, stop_tol)
    _incumbents[reference] = incumbent
    return reference


def incumbent_of(reference):
    """Return the points and proofs behind a result of `reference_of`."""
    return _incumbents[reference]


class Result(NamedTuple):
    status: str
    message: str
    trace: pd.DataFrame
    recorder: Recorder


def solve(solver, problem, reference=None, **stop):
    """Drive a solver with no config and no files."""
    reference = reference or reference_of(problem)
    guarantee = (
        solver.guarantee(isolated(problem), reference.x)
        if hasattr(solver, "guarantee") and is_convex_problem(problem)
        else None
    )
    rows = []
    recorder = Recorder(problem, reference, guarantee, rows.append)
    outcome = drive(solver, problem, Stop(**stop), recorder)
    rows[0] += (None,) * (len(recorder.columns) - len(rows[0]))  # the start has no extras
    return Result(*outcome[:2], pd.DataFrame(rows, columns=recorder.columns, dtype=float), recorder)


def spoil(old, new):
    source = Path("robust.py").read_text()
    assert old in source
    Path("robust.py").write_text(source.replace(old, new))


def line_of(name, text):
    lines = Path(f"{name}_module.py").read_text().splitlines()
    return f"{name}_module.py, line {1 + next(number for number, line in enumerate(lines) if text in line)}"


def sparse_definite(rng, size, neighbours):
    links = rng.standard_normal((size, size)) * (rng.random((size, size)) < neighbours / size / 2)
    links = links + links.T
    return links + (0.1 - np.linalg.eigvalsh(links)[0]) * np.eye(size)
