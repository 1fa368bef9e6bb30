"""Read and write the committed record of which solver in the catalogue accepts which problem in the catalogue.

The manual's fit matrix covers only the default form of each problem and solver; this record covers every variant.
After changing on purpose what a solver accepts, run `python tests/catalogue_fit.py` and review the difference.
"""

import functools
from pathlib import Path

from catalogue import PROBLEMS, SOLVERS, job_of, solver_of
from optrun.solvers.core import unmet_need

RECORD = Path(__file__).with_suffix(".txt")
HEADER = "Written by catalogue_fit.py. Each solver has one mark for each problem: x if it accepts it, and . if not."


@functools.cache
def problem_of(words):
    return job_of("problem", words).build_problem()


def read_record():
    """Return a dictionary from (solver, problem) to whether the solver is expected to accept the problem."""
    _, problem_lines, solver_lines = (part.splitlines() for part in RECORD.read_text("utf-8").split("\n\n"))
    problems = [line.split(maxsplit=1)[1] for line in problem_lines]
    record = {}
    for line in solver_lines:
        marks, solver = line.split("  ")
        for problem, mark in zip(problems, marks.replace(" ", ""), strict=True):
            record[solver, problem] = mark == "x"
    return record


def write_record():
    lines = [HEADER, "", *(f"{number:2} {words}" for number, words in enumerate(PROBLEMS, start=1)), ""]
    for solver in SOLVERS:
        marks = "".join("." if unmet_need(solver_of(solver), problem_of(words)) else "x" for words in PROBLEMS)
        groups_of_ten = [marks[start : start + 10] for start in range(0, len(marks), 10)]
        lines.append(f"{' '.join(groups_of_ten)}  {solver}")
    RECORD.write_text("\n".join(lines) + "\n", "utf-8")


if __name__ == "__main__":
    write_record()
