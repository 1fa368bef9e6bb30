"""Regenerate outputs/benchmarks/, the gallery and the slides; or check that the lessons and the counts still hold.

python benchmarks/figures.py draw|check [--quick | --full] [--skip-missing-data] [EXPERIMENT ...]
"""

import argparse
import csv
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

from PIL import Image

import course
from course import PUBLISHED, ROOT
from optrun import runner
from optrun.problems.data.downloads import DownloadError
from optrun.runner.cli import main as optrun
from optrun.runner.results.claims import check_claim

HEAVY = ["inner_stops", "large_logistic"]
STANDARD = [name for name in course.KINDS if name not in HEAVY]
QUICK = ["rates", "plane", "ridge", "heavy_ball", "damping", "decrement", "w2a", "blocks", "geometry", "splitting"]
_MAIN_FIGURES = ("grid.png", "*-against.png", "*-convergence.png")
_DRAWING = ["plot.pdf=false", "plot.dpi=130"]

TOLERANCES = ("1e-3", "1e-6", "1e-9")
COUNTS = ("iteration", "n_func", "n_grad", "n_hess", "n_prox")
FIELDS = ("experiment", "job", "tolerance", *COUNTS)

MARGIN, SMALLEST_DRIFT = 0.05, 2
# Secants and root finders magnify rounding, so another CPU takes another path to the same place.
_SECANT_METHODS = (
    "sparsa spiral_tap sc_gradient sc_gradient_greedy prox_sr1 prox_bfgs prox_lbfgs sr1 dfp bundle adaptive_pg anderson"
)
SENSITIVE = {"solver.step=exact", "solver.step=majorising", *(f"solver={name}" for name in _SECANT_METHODS.split())}
SENSITIVE_MARGIN = 0.4

Row = dict[str, str]


def run_experiment(name: str, folder: Path, *, draw: bool) -> list[Row]:
    """Raises InputError if a run goes wrong or a claim is false."""
    if name == "worst_case":
        if optrun([*course.WORST_CASE, f"plot.enabled={draw}", *_DRAWING, "--out", str(folder / "figures")]):
            raise runner.InputError("the worst case was not computed, or is above the stated bound")
        return []
    overrides = _DRAWING if draw else ["plot.enabled=false", "repeats=1"]
    runs = runner.sweep(f"experiment={name}", f"hydra.sweep.dir={folder}", "overwrite=true", *overrides)
    verdicts = [check_claim(claim, runs) for claim in course.page_of(name)["claims"]]
    if false := [verdict.description for verdict in verdicts if not verdict.holds]:
        raise runner.InputError("this does not hold: " + "; ".join(false))
    rows = []
    for run, summary in zip(runs, runner.load_summary(folder).to_dict("records"), strict=True):
        words = [word for word in run.record.overrides if word.startswith(("problem", "solver", "seed", "warm"))]
        broke_bound = run.record.violated_bound
        if run.status not in ("converged", "max_iter", "diverged") or broke_bound:
            raise runner.InputError(f"{' '.join(words)}: {'broke its bound' if broke_bound else run.record.message}")
        for tolerance in TOLERANCES:
            values = [summary[f"{count}_to_{tolerance}"] for count in COUNTS]
            cells = ["" if math.isnan(value) else str(round(value)) for value in values]
            budget = str(run.record.config["stop"]["max_iter"])
            rows.append(dict(zip(FIELDS, [name, " ".join(words), tolerance, *cells], strict=True), budget=budget))
    return rows


def drifts(committed: list[Row], measured: list[Row]) -> Iterator[str]:
    """A sentence for each count beyond its margin. An empty cell means that the tolerance was not reached."""
    before, after = ({(row["job"], row["tolerance"]): row for row in rows} for rows in (committed, measured))
    for job, tolerance in before | after:
        if (job, tolerance) not in before or (job, tolerance) not in after:
            yield f"{job}: {'no longer run' if (job, tolerance) in before else 'not in the table'}"
            continue
        margin = SENSITIVE_MARGIN if SENSITIVE & set(job.split()) else MARGIN
        reached = [
            int(rows[job, tolerance]["iteration"]) for rows in (before, after) if rows[job, tolerance]["iteration"]
        ]
        if len(reached) == 1 and (1 + margin) * reached[0] > int(after[job, tolerance]["budget"]):
            continue  # a drift within the margin can cross the end of the budget
        for count in COUNTS:
            old, new = before[job, tolerance][count], after[job, tolerance][count]
            if old != new and not (old and new and abs(int(new) - int(old)) <= max(SMALLEST_DRIFT, margin * int(old))):
                yield f"{job}: {count} to {tolerance} was {old or 'not reached'} and is {new or 'not reached'}"


def publish(name: str, figures: Path) -> None:
    """Copy the figures with a small palette, which makes them a fifth of the size."""
    for kind in course.KINDS[name]:
        patterns = (*_MAIN_FIGURES, "worst_case.png") if kind == "main" else [f"*-{kind}.png"]
        path = next(found[-1] for pattern in patterns if (found := sorted(figures.glob(pattern))))
        with Image.open(path) as image:
            method = Image.Quantize.MEDIANCUT if kind == "solution" else Image.Quantize.FASTOCTREE
            small = image.convert("RGB").quantize(96, method, dither=Image.Dither.NONE)
            small.putpalette([255 if level > 251 else level for level in small.getpalette()])  # paper stays white
            small.save(course.picture(name, kind), optimize=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=("draw", "check"))
    parser.add_argument("experiments", nargs="*")
    parser.add_argument("--quick", action="store_true", help=f"only {', '.join(QUICK)}")
    parser.add_argument("--full", action="store_true", help=f"also {', '.join(HEAVY)}")
    parser.add_argument(
        "--skip-missing-data",
        action="store_true",
        help="if an experiment's data cannot be downloaded, print a warning for GitHub Actions and do not fail",
    )
    options = parser.parse_intermixed_args()
    names = options.experiments or (QUICK if options.quick else STANDARD + HEAVY if options.full else STANDARD)

    table = PUBLISHED / "counts.csv"
    rows = list(csv.DictReader(table.read_text("utf-8").splitlines())) if table.exists() else []
    failed = []
    for name in names:
        started, folder = perf_counter(), ROOT / "build" / "experiments" / name
        try:
            measured = run_experiment(name, folder, draw=options.action == "draw")
        except runner.InputError as error:  # such as a missing data set: its figures stay as they are
            if options.skip_missing_data and isinstance(error, DownloadError):
                print(f"::warning title=Data set missing::The experiment {name} was skipped, and keeps its figures.")
                print(error, flush=True)
                continue
            complaints = [str(error)]
        else:
            complaints = []
            if options.action == "check":
                complaints = list(dict.fromkeys(drifts([row for row in rows if row["experiment"] == name], measured)))
            else:
                publish(name, folder / "figures")
                rows = [row for row in rows if row["experiment"] != name] + measured
                with table.open("w", encoding="utf-8", newline="") as file:
                    writer = csv.DictWriter(file, FIELDS, extrasaction="ignore", lineterminator="\n")
                    writer.writeheader()
                    writer.writerows(sorted(rows, key=lambda row: row["experiment"]))
        print(
            f"{name}: {'FAILED' if complaints else 'ok'} ({perf_counter() - started:.0f} s)",
            *complaints,
            sep="\n  ",
            flush=True,
        )
        failed += [name] if complaints else []
    if options.action == "draw":
        course.GALLERY.write_text(course.gallery(), "utf-8")
        course.write_slides(ROOT / "build" / "slides.pdf")
        print("slides: build/slides.pdf")
    if failed:
        print(f"failed: {', '.join(failed)}")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
