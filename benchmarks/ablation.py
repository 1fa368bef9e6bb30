"""Measure what each method of solver=auto is worth, by removing it from the table of methods.

python benchmarks/ablation.py [--seed 0] [--part 1/2] [--minutes 10] [--methods ADMM "Woodbury+ADMM"] [--only WORD]
python benchmarks/ablation.py --summarise FILE ...

Each case is first solved with all methods. It is then solved again without each method that ran, and its reference is
searched for again without each method that ran in that search. The slowdown is the time without the method divided by
the time with all methods. Results are appended to a file of JSON lines as they come, and summarised in a table.
"""

import argparse
import json
import math
import statistics
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from time import perf_counter
from unittest.mock import patch

import ablation_cases
import timing
from threadpoolctl import threadpool_limits

from optrun import problems
from optrun.runner.measuring.reference import nonconvex_reference
from optrun.solvers.tuned import portfolio

ALL_METHODS = portfolio.METHODS
RESULTS = Path(__file__).resolve().parent.parent / "build" / "ablation"
TIME_LIMIT = 8  # seconds, for any reference and for a run with all methods
SHORTEST_RUN_LIMIT, SHORTEST_REFERENCE_LIMIT = 0.05, 1.0  # seconds: below these, first-call costs could end a run
REFERENCE_TOL, IMAGE_REFERENCE_TOL = 1e-10, 1e-7
WIDENING = 10  # a certificate is lost if it is this many times wider than both its target and its usual width
CLOSE_CALL = (1.1, 2.0)  # a first slowdown in this range is measured again
SHORT_RUN = 0.02  # seconds: a run this short is noisy and cheap, so it is always measured again
ROUNDS = 3
WORTHWHILE = 1.3  # the least slowdown for which a method is worth keeping


@dataclass
class Result:
    """The effect of removing one method, or one set of methods, on one case."""

    methods: str
    case: str
    seconds: float
    """The time of the run with all methods."""
    slowdown: float | None = None
    """None if the methods ran only in the search for the reference, and ∞ if the run ended without converging."""
    is_capped: bool = False
    """Whether the run was stopped at its time limit, so that `slowdown` is a lower bound."""
    certificate: str = "not tested"
    """One of "kept", "lost", "out of time" and "not tested"."""


@contextmanager
def methods_except(disabled=()):
    """Remove the named methods from solver=auto, and yield a list that collects the names of those that start."""
    started = []

    def recording(method):
        def iterates(*arguments):
            if method.name not in started:
                started.append(method.name)
            return method.iterates(*arguments)

        return replace(method, iterates=iterates)

    table = tuple(recording(method) for method in ALL_METHODS if method.name not in disabled)
    with patch.object(portfolio, "METHODS", table):
        yield started


class Unsolved(Exception):
    """Raised for a case that solver=auto does not solve even with all its methods."""


class Experiment:
    """One case, solved with all methods, against which the runs without some methods are compared."""

    def __init__(self, case, cap):
        description, self.problem, self.tol = case.build()
        self.name = f"{case.name}: {description}" if description else case.name
        self.cap = cap
        self.reference_tol = IMAGE_REFERENCE_TOL if ablation_cases.is_image(case) else REFERENCE_TOL
        began = perf_counter()
        with methods_except() as self.used_by_reference:
            self.reference = nonconvex_reference(self.problem) or self._search(TIME_LIMIT)
        self.reference_seconds = perf_counter() - began
        if self.reference.width > self.tol:
            raise Unsolved(f"{self.name}: no certificate of {self.tol:g} within {TIME_LIMIT} s")
        with methods_except() as self.used_by_run:
            self.full_run = timing.timed_run("auto", self.problem, self.reference, self.tol, TIME_LIMIT)

    def without(self, disabled):
        """Return the result of removing the named methods, or None if none of them ran in this case."""
        ran_in_run = self.full_run.status == "converged" and not set(disabled).isdisjoint(self.used_by_run)
        ran_in_reference = self.reference.certified and not set(disabled).isdisjoint(self.used_by_reference)
        if not (ran_in_run or ran_in_reference):
            return None
        result = Result(" + ".join(disabled), self.name, self.full_run.seconds)
        if ran_in_run:
            result.slowdown, result.is_capped = self._slowdown(disabled)
        # After a capped run the search would only run out of time too.
        if ran_in_reference and not result.is_capped:
            result.certificate = self._certificate(disabled)
        return result

    def _slowdown(self, disabled):
        """Return the slowdown without the named methods, and whether it is only a lower bound."""
        full_seconds = self.full_run.seconds
        limit = max(self.cap * full_seconds, SHORTEST_RUN_LIMIT)
        run = self._run(disabled, limit)
        if run.status == "max_seconds":
            return limit / full_seconds, True
        if run.status != "converged":
            return math.inf, False
        ratios = [run.seconds / full_seconds]
        if CLOSE_CALL[0] < ratios[0] < CLOSE_CALL[1] or full_seconds < SHORT_RUN:
            # The two runs alternate, because the machine's speed drifts.
            for _ in range(ROUNDS - 1):
                full_seconds = self._run((), TIME_LIMIT).seconds
                ratios.append(self._run(disabled, limit).seconds / full_seconds)
        return statistics.median(ratios), False

    def _certificate(self, disabled):
        """Return what becomes of the certificate when the reference is searched for without the named methods."""
        with methods_except(disabled):
            reference = self._search(max(self.cap * self.reference_seconds, SHORTEST_REFERENCE_LIMIT))
        widest = WIDENING * max(self.reference_tol, self.reference.width)
        if reference.certified and reference.width <= widest:
            return "kept"
        return "out of time" if reference.out_of_time else "lost"

    def _run(self, disabled, limit):
        with methods_except(disabled):
            return timing.timed_run("auto", self.problem, self.reference, self.tol, limit)

    def _search(self, limit):
        return timing.reference_for(self.problem, self.reference_tol, min(limit, TIME_LIMIT))


def measure(case, method_sets, cap):
    """Yield the result of removing each set of methods from one case, and print each as it comes."""
    try:
        experiment = Experiment(case, cap)
    except Unsolved as reason:
        print(f"{reason}: skipped", flush=True)
        return
    except problems.InputError as error:  # such as a data set that is not on this machine
        print(f"{case.name}: skipped: {str(error).splitlines()[0]}", flush=True)
        return
    run = experiment.full_run
    print(f"{experiment.name}: {run.status} in {run.seconds:.3g} s by {', '.join(experiment.used_by_run)}", flush=True)
    for disabled in method_sets:
        result = experiment.without(disabled)
        if result is not None:
            print(f"    without {result.methods}: {format_slowdown(result)}, certificate {result.certificate}")
            yield result


def format_slowdown(result):
    if result.slowdown is None:
        return "not timed"
    if result.slowdown == math.inf:
        return "no convergence"
    return f"over {result.slowdown:.3g}×" if result.is_capped else f"{result.slowdown:.2f}×"


def summary(results, method_sets):
    """Yield the lines of a Markdown table with a row for each set of methods, and then the certificates lost."""
    by_methods = defaultdict(list, {" + ".join(disabled): [] for disabled in method_sets})
    for result in results:
        by_methods[result.methods].append(result)
    yield f"| without | cases | over {WORTHWHILE}× | median | worst | worst case | certificates lost | out of time |"
    yield "|---|---|---|---|---|---|---|---|"
    for methods, own in by_methods.items():
        timed = sorted((result for result in own if result.slowdown is not None), key=lambda result: result.slowdown)
        cells = [methods, len(own), sum(result.slowdown > WORTHWHILE for result in timed)]
        if timed:
            worst = timed[-1]
            cells += [format_slowdown(timed[len(timed) // 2]), format_slowdown(worst)]
            cells.append(f"{worst.case} ({worst.seconds:.2g} s)")
        else:
            cells += ["", "", ""]
        cells += [sum(result.certificate == outcome for result in own) for outcome in ("lost", "out of time")]
        yield f"| {' | '.join(map(str, cells))} |"
    yield ""
    for result in results:
        if result.certificate in ("lost", "out of time"):
            yield f"Certificate {result.certificate} without {result.methods}: {result.case}"


def method_set(text):
    """Return the names of the methods in a text such as "Woodbury+ADMM". A unique part of a name is enough."""
    names = [method.name for method in ALL_METHODS]
    found = []
    for part in map(str.strip, text.split("+")):
        matches = [part] if part in names else [name for name in names if part.lower() in name.lower()]
        if len(matches) != 1:
            raise argparse.ArgumentTypeError(f"{part!r} must match exactly one of: {', '.join(names)}")
        found += matches
    return tuple(found)


def part_of_cases(text):
    """Return the slice of the cases that a text such as "1/2" selects."""
    index, count = map(int, text.split("/"))
    if not 1 <= index <= count:
        raise argparse.ArgumentTypeError("write K/N with K between 1 and N, such as 1/2")
    return slice(index - 1, None, count)


def parse_options():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0, help="the seed of the problems that are drawn at random")
    parser.add_argument(
        "--methods",
        type=method_set,
        nargs="+",
        default=[(method.name,) for method in ALL_METHODS],
        help="the methods to remove in turn; A+B removes both together (default: every method)",
    )
    parser.add_argument("--part", type=part_of_cases, default="1/1", help="K/N runs every Nth case, from the Kth")
    parser.add_argument("--only", nargs="+", help="run only the cases whose names contain one of these words")
    parser.add_argument("--cap", type=float, default=3, help="stop a run at this multiple of the full run's time")
    parser.add_argument("--minutes", type=float, default=math.inf, help="start no new case after this time")
    parser.add_argument("--out", type=Path, help="the file of results (default: in build/ablation, by seed and part)")
    parser.add_argument("--summarise", type=Path, nargs="+", help="run nothing, and print the table for these files")
    return parser.parse_args()


def main():
    options = parse_options()
    if options.summarise:
        lines = [line for path in options.summarise for line in path.read_text("utf-8").splitlines()]
        print(*summary([Result(**json.loads(line)) for line in lines], options.methods), sep="\n")
        return
    cases = ablation_cases.cases(options.seed)
    if options.only:
        cases = [case for case in cases if any(word in case.name for word in options.only)]
    cases = cases[options.part]
    path = options.out or RESULTS / f"seed{options.seed}-part{options.part.start + 1}of{options.part.step}.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    deadline = perf_counter() + 60 * options.minutes
    results = []
    with path.open("w", encoding="utf-8") as file, threadpool_limits(1):
        for number, case in enumerate(cases):
            if perf_counter() > deadline:
                print(f"Stopped by --minutes after {number} of {len(cases)} cases.")
                break
            for result in measure(case, options.methods, options.cap):
                results.append(result)
                print(json.dumps(asdict(result)), file=file, flush=True)
    print("", *summary(results, options.methods), f"The results are in {path}.", sep="\n")


if __name__ == "__main__":
    main()
