"""Time the whole commands that users wait for, and compare them with another release of optrun.

Usage: python benchmarks/waiting.py OTHER_OPTRUN [MEASUREMENT ...]

OTHER_OPTRUN is the path of the other release's `optrun` command. The two releases take turns, so that a slow period of
the machine affects both. All measurements together take about three minutes.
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


def path(this, other):
    """Time a whole warm-started command with no cached reference, against the solver's time from cold starts.

    The other release is left out, because the ratio does not involve it and its commands would take another minute.
    """
    arguments = ["-m", "solver=auto", "problem.n=800", "problem.p=4000", f"problem.rho_ratio={PATH_RATIOS}"]
    this.forget_references()
    warm = this.seconds(*arguments, "warm_start=true")
    this.seconds(*arguments, "plot.enabled=false")
    cold_solving = runner.load_summary(this.last_output).time.sum()
    name = "a warm path of 40 values of ρ with `auto`, 800 × 4000, over its cold solving"
    return name, ratio_cell(warm, cold_solving), "not measured", "3×"


def gap(this, other):
    """Time a run with the metric `gap`, against the same run without it. Both find their reference in the cache."""
    arguments = ["solver=fista", "problem=w2a"]
    cells = []
    for release in (this, other):
        release.seconds(*arguments, "stop.max_iter=1", "plot.enabled=false")
        cells.append(ratio_cell(release.seconds(*arguments, "metrics=[gap]"), release.seconds(*arguments)))
    return "`solver=fista problem=w2a metrics=[gap]`, over the same command without it", *cells, "2×"


MEASUREMENTS = {measure.__name__: measure for measure in (lasso, sweep, path, gap)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", type=Path, help="the optrun command of the release to compare with")
    parser.add_argument("measurements", nargs="*", help=f"any of {', '.join(MEASUREMENTS)}; all by default")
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
            print(f"| {' | '.join(MEASUREMENTS[name](this, other))} |", flush=True)


if __name__ == "__main__":
    main()
