"""A user's annotations may name types that are imported only for a type checker."""

import sys

import pytest

from support import SMALL, run, write

# Before Python 3.14, annotations are evaluated at once unless the file asks otherwise.
FUTURE = "from __future__ import annotations" if sys.version_info < (3, 14) else ""
SOURCE = f"""
{FUTURE}
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from optrun.problems import L1, LeastSquares, Problem

if TYPE_CHECKING:
    from numbers import Real

@dataclass(frozen=True, eq=False)
class Penalty(L1):
    unused: Real = 0

def make(rho: Real = 0.1) -> Problem:
    return Problem(LeastSquares(np.eye(2), np.ones(2)), Penalty(rho), np.zeros(2))

def solve(problem: Problem, record, step: Real = 1e-3):
    x = problem.x0
    while True:
        x = x - step * problem.loss.gradient(x)
        record(x)
"""


@pytest.mark.parametrize("keys", [("problem=own",), (*SMALL, "solver=own"), (*SMALL, "solver=own.py")])
def test_code_whose_annotations_cannot_be_evaluated_runs(keys):
    write("own.py", SOURCE)
    write("conf/problem/own.yaml", "_target_: own.make")
    write("conf/solver/own.yaml", "_target_: own.solve")
    assert run(*keys, "stop.max_iter=2").status in ("converged", "max_iter")
