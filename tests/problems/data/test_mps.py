"""Tests of the reader of MPS and QPS files, against programs that were converted by hand."""

import gzip

import numpy as np
import pytest

from optrun.problems import InputError, quadratic_program
from optrun.problems.data.programs import read_program

QPS = """\
NAME          EXAMPLE
ROWS
 N  COST
 G  FLOOR
 L  CAP
 E  BALANCE
COLUMNS
    X         COST      1.5            FLOOR     2.0
    X         CAP       -1.0           BALANCE   1.0
    Y         COST      -2.0           FLOOR     1.0
    Y         CAP       2.0            BALANCE   3.0
RHS
    RHS       COST      -4.0           FLOOR     2.0
    RHS       CAP       6.0            BALANCE   5.0
RANGES
    RNG       CAP       10.0           BALANCE   -1.0
BOUNDS
 UP BND       X         20.0
 FR BND       Y
QUADOBJ
    X         X         8.0
    X         Y         2.0
    Y         Y         10.0
ENDATA
"""
SPELLINGS = {
    "plain.qps": QPS.encode(),
    "upper.QPS": QPS.replace("\n", "\r\n").encode("utf-8-sig"),
    "packed.mps.gz": gzip.compress(QPS.encode()),
    "full.mps": QPS.replace("QUADOBJ\n", "QMATRIX\n    Y         X         2.0\n").encode(),
    "free.mps": "\n".join(line[:1] + " ".join(line[1:].split()) for line in QPS.splitlines()).encode(),
    "spaces.mps": QPS.replace("FLOOR", "FL OR").encode(),
    "fortran.mps": QPS.replace("20.0", "2.0D1").encode(),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_section_is_read(tmp_path, name):
    (tmp_path / name).write_bytes(SPELLINGS[name])
    program = read_program(tmp_path / name)
    assert program.P.toarray().tolist() == [[8, 2], [2, 10]]
    assert (program.q.tolist(), program.r) == ([1.5, -2], 4)
    assert program.A.toarray().tolist() == [[2, 1], [-1, 2], [1, 3], [1, 0], [0, 1]]
    assert program.lower.tolist() == [2, -4, 4, 0, -np.inf]
    assert program.upper.tolist() == [np.inf, 6, 5, 20, np.inf]


def test_a_misspelt_variable_gets_a_warning(tmp_path):
    (tmp_path / "a.mps").write_text(QPS.replace("FR BND       Y", "FR BND       Z"))
    assert "the variable Z" in read_program(tmp_path / "a.mps").warnings[-1]


def test_a_maximisation_is_negated(tmp_path):
    linear = QPS.partition("QUADOBJ")[0] + "ENDATA\n"
    (tmp_path / "a.mps").write_text(linear.replace("ROWS", "OBJSENSE\n    MAX\nROWS"))
    program = read_program(tmp_path / "a.mps")
    assert (program.q.tolist(), program.r, program.P.nnz) == ([-1.5, 2], -4, 0)
    assert "maximises" in program.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" FR BND       Y", " BV BND       Y", "the variable Y is integer"),
        ("1.5", "1,5", "line 8: expected a number"),
        ("    RHS       CAP       6.0            BALANCE   5.0", " CAP 6,5 BALANCE 5.0", "line 14: expected a number"),
        ("20.0", "abc", "line 18: expected a number"),
        ("ENDATA", "", "no line ENDATA"),
        ("Y         CAP", "Y         CUP", "CUP"),
        ("Y         10.0", "Y         -10.0", "not positive semidefinite"),
        ("ROWS", "OBJSENSE\n    MAX\nROWS", "not positive semidefinite"),
        (" FR BND       Y", " LO BND       X         21.0", "infeasible: the variable X must be at least 21"),
        (" FR BND       Y", " UP BND       Y         -3.0", "infeasible: the variable Y"),
        ("ENDATA", "QCMATRIX   CAP\n    X         X         1.0\nENDATA", "not linear"),
        ("QUADOBJ", "QMATRIX", "symmetric"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, old, new, message):
    (tmp_path / "a.qps").write_text(QPS.replace(old, new))
    with pytest.raises(InputError, match=message):
        quadratic_program(data=tmp_path / "a.qps")
