"""A fingerprint changes with everything that defines a problem, and with nothing else."""

import abc
import importlib
import inspect
import sys

import numpy as np
import pylops
import pytest
from scipy.sparse.linalg import aslinearoperator

from optrun import problems, runner
from optrun.problems import L1, LeastSquares, Problem
from optrun.problems.support.fingerprint import fingerprint
from optrun.runner.results.notes import summarise_reference
from support import reference_of, write

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((12, 6)), RNG.standard_normal(12)
QUIET = "plot.enabled=false"


WEIGHT = 1.0


def by_closure(rho):
    class Penalty:
        is_norm = True

        def value(self, x):
            return rho * np.abs(x).sum()

        def prox(self, v, t):
            return np.sign(v) * np.maximum(np.abs(v) - t * rho, 0)

    return Penalty()


def by_class_attribute(weight):
    class Penalty:
        rho = weight

    return Penalty()


def by_default(weight):
    class Penalty:
        def value(self, x, rho=weight):
            return rho

    return Penalty()


class BySlot:
    __slots__ = ("rho",)

    def __init__(self, rho):
        self.rho = rho


class ByGlobal:
    def value(self, x):
        return WEIGHT * x


@pytest.mark.parametrize("make", [by_closure, by_class_attribute, by_default, BySlot, complex, lambda rho: {rho}])
def test_a_fingerprint_sees_state_wherever_it_is_kept(make):
    assert fingerprint(make(1.0)) == fingerprint(make(1.0)) != fingerprint(make(2.0))


def test_a_fingerprint_sees_globals_and_never_vouches_for_what_it_cannot_see(monkeypatch):
    before = fingerprint(ByGlobal())
    monkeypatch.setitem(globals(), "WEIGHT", 2.0)
    assert fingerprint(ByGlobal()) != before
    assert fingerprint(each for each in "a") != fingerprint(each for each in "b")


def test_problems_that_differ_only_in_a_closure_are_each_solved():
    pair = [Problem(LeastSquares(A, B), by_closure(rho), np.zeros(6)) for rho in (0.1, 2.0)]
    result = runner.compare(pair, "fista", QUIET)
    expected = [reference_of(problems.lasso(data=(A, B), rho=rho)).value for rho in (0.1, 2.0)]
    assert list(result.summary.objective) == pytest.approx(expected)
    assert summarise_reference(result.runs).note.plain.endswith("if Penalty can be trusted")


OPERATORS = {
    "PyLops": pylops.MatrixMult,
    "a product in PyLops": lambda A: 2 * pylops.MatrixMult(A) @ pylops.FirstDerivative(6),
    "a stack in PyLops": lambda A: pylops.VStack([pylops.MatrixMult(A[:6]), pylops.Diagonal(A[6])]),
    "SciPy": aslinearoperator,
}


@pytest.mark.parametrize("make", OPERATORS.values(), ids=OPERATORS)
def test_using_an_operator_does_not_change_its_fingerprint(make):
    operator = make(A)
    before = fingerprint(operator)
    operator.rmatvec(operator.matvec(np.ones(6)))
    operator.rmatmat(operator.matmat(np.ones((6, 2))))
    assert fingerprint(operator) == before != fingerprint(make(2 * A))


def test_two_comparisons_of_a_pylops_problem_are_drawn_in_one_panel():
    problem = Problem(LeastSquares(pylops.MatrixMult(A), B), L1(0.5), np.zeros(6))
    folders = [runner.compare(problem, name, QUIET, f"hydra.sweep.dir={name}").folder for name in ("ista", "fista")]
    assert runner.load(*folders).table().problem.nunique() == 1
    assert len(runner.load(*folders).plot(x="iteration").axes) == 1


@pytest.mark.parametrize(
    ("header", "body", "is_used"),
    [
        ("from helper import weight", "return weight()", True),
        ("import helper", "return helper.weight()", True),
        ("from helper import Weights", "return Weights().weight()", True),
        ("from helper import Weights as Base", "return self.weight()", True),
        ("", "import helper; return helper.weight()", True),
        ("import helper", "return 1", False),
    ],
)
def test_a_fingerprint_includes_the_other_files_that_a_term_uses(header, body, is_used):
    write("term.py", f"Base = object\n{header}\nclass Term(Base):\n    def value(self, x): {body}\n")
    sys.path.append(".")
    fingerprints = []
    for weight in ("1", "2.5"):
        write("helper.py", f"def weight(): return {weight}\nclass Weights:\n    def weight(self): return {weight}\n")
        importlib.invalidate_caches()
        fingerprints.append(fingerprint(importlib.import_module("term").Term()))
        for name in ("term", "helper"):
            sys.modules.pop(name, None)
    assert (fingerprints[0] != fingerprints[1]) == is_used


@pytest.mark.parametrize(
    ("first", "second"), [("[1, 2, 3]", "[1, 2, 4]"), ("((1, 2),)", "((1, 3),)"), ("1j", "2j"), ("x[:2]", "x[:3]")]
)
def test_two_classes_from_a_notebook_differ_in_any_literal(first, second):
    def from_a_cell(literal):
        cell = {"__name__": "a_notebook", "np": np}
        exec(f"class Mine:\n    def value(self, x):\n        return abs(np.array({literal}) * x).sum()", cell)
        return fingerprint(cell["Mine"]())

    assert from_a_cell(first) == from_a_cell(first) != from_a_cell(second)


def test_a_class_with_annotations_has_one_fingerprint_before_and_after_they_are_read():
    class Penalty(abc.ABC):  # noqa: B024
        rho: float = 0.5

    before = fingerprint(Penalty())
    assert inspect.get_annotations(Penalty) == {"rho": float}
    assert fingerprint(Penalty()) == before
