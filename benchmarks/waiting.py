"""Time the whole commands that users wait for, and compare them with another release of optrun.

Usage: python benchmarks/waiting.py OTHER_OPTRUN [MEASUREMENT ...]

OTHER_OPTRUN is the path of the other release's `optrun` command. The two releases take turns, so that a slow period of
the machine affects both. All measurements together take about two minutes, or four with --all-ratios.
"""

import argparse
import itertools
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np

from optrun import runner

LASSO = ["solver=fista", "problem=lasso"]
SMALL_LASSO = ["problem.n=30", "problem.p=50", "problem.rho_ratio=0.1"]
LASSO_PAIRS = 3
PATH_RATIOS = ",".join(f"{ratio:.4g}" for ratio in np.geomspace(0.5, 0.005, 40))


class Release:
    """This runs the commands of one release in a folder of its own, and has its own cache of references."""

    def __init__(self, executable, folder):
        self.executable, self.folder = executable, folder
        self.cache = folder / "cache"
        self._numbers = itertools.count()
        folder.mkdir()

    def seconds(self, *arguments):
        """Return the wall-clock time of a command. Its results are then in the folder `last_output`."""
        self.last_output = self.folder / str(next(self._numbers))
        command = [self.executable, *arguments, f"hydra.run.dir={self.last_output}"]
        environment = os.environ | {"OPTRUN_CACHE": str(self.cache)}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed release has its bytecode
        started = perf_counter()
        subprocess.run(command, cwd=self.folder, env=environment, check=True, capture_output=True)
        return perf_counter() - started

    def forget_references(self):
        shutil.rmtree(self.cache / "references", ignore_errors=True)


def ratio_cell(numerator, denominator):
    return f"{numerator / denominator:.2f}× ({numerator:.1f} s and {denominator:.1f} s)"


def lasso(this, other):
    """Time the default run. The first pair of runs computes the references, and is not counted."""
    pairs = [(this.seconds(*LASSO), other.seconds(*LASSO)) for _ in range(LASSO_PAIRS + 1)][1:]
    own, others = (statistics.median(times) for times in zip(*pairs, strict=True))
    return "`optrun solver=fista problem=lasso`", f"{own:.2f} s", f"{others:.2f} s", "no slower"


def sweep(this, other):
    """Time 4 solvers on 50 seeds of a small lasso, including the 50 references."""
    arguments = ["-m", "solver=ista,fista,fista_restart,sparsa", "seed=range(50)", *SMALL_LASSO]
    own, others = this.seconds(*arguments), other.seconds(*arguments)
    return "a sweep of 200 small jobs", f"{own:.1f} s, {others / own:.2f}× faster", f"{others:.1f} s", "3× faster"


def path(release):
    """Time a whole warm-started command with no cached reference, against the solver's time from cold starts."""
    arguments = ["-m", "solver=auto", "problem.n=800", "problem.p=4000", f"problem.rho_ratio={PATH_RATIOS}"]
    release.forget_references()
    warm = release.seconds(*arguments, "warm_start=true")
    release.seconds(*arguments, "plot.enabled=false")
    return ratio_cell(warm, runner.load_summary(release.last_output).time.sum())


def gap(release):
    """Time a run with the metric `gap`, against the same run without it. Both find their reference in the cache."""
    arguments = ["solver=fista", "problem=w2a"]
    release.seconds(*arguments, "stop.max_iter=1", "plot.enabled=false")
    return ratio_cell(release.seconds(*arguments, "metrics=[gap]"), release.seconds(*arguments))


COMPARISONS = {"lasso": lasso, "sweep": sweep}
# Each of these is a ratio within one release, and has a description and a target.
RATIOS = {
    "path": (path, "a warm path of 40 values of ρ with `auto`, 800 × 4000, over its cold solving", "3×"),
    "gap": (gap, "`solver=fista problem=w2a metrics=[gap]`, over the same command without it", "2×"),
}
MEASUREMENTS = [*COMPARISONS, *RATIOS]


def table_row(name, this, other, *, all_ratios):
    """Return the cells of one measurement: its description, the results of the two releases, and the target."""
    if name in COMPARISONS:
        return COMPARISONS[name](this, other)
    measure, description, target = RATIOS[name]
    return description, measure(this), measure(other) if all_ratios else "not measured", target


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", type=Path, help="the optrun command of the release to compare with")
    parser.add_argument("measurements", nargs="*", help=f"any of {', '.join(MEASUREMENTS)}; all by default")
    parser.add_argument("--all-ratios", action="store_true", help="measure path and gap for the other release too")
    options = parser.parse_args()
    if unknown := set(options.measurements) - set(MEASUREMENTS):
        parser.error(f"there is no measurement {unknown.pop()}")
    with tempfile.TemporaryDirectory() as folder:
        this = Release(Path(sys.executable).parent / "optrun", Path(folder, "this"))
        other = Release(options.other.absolute(), Path(folder, "other"))
        for release in (this, other):  # so that neither has to compile its kernels while it is timed
            release.seconds("solver=auto", *SMALL_LASSO, "plot.enabled=false")
            release.forget_references()
        print("| what | this release | the other release | target |\n|---|---|---|---|")
        for name in options.measurements or MEASUREMENTS:
            cells = table_row(name, this, other, all_ratios=options.all_ratios)
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
