"""Regenerate outputs/benchmarks/, or check that its table of counts still holds.

python benchmarks/figures.py draw|check [--quick | --full] [EXPERIMENT ...]
"""

import argparse
import csv
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

from PIL import Image

from optrun import runner

ROOT = Path(__file__).resolve().parent.parent
PUBLISHED = ROOT / "outputs" / "benchmarks"

QUICK = ["w2a", "ridge", "plane", "constrained"]
STANDARD = [*QUICK, "lasso", "splitting", "tv_denoise", "sc_steps", "sc_gradient"]
HEAVY = ["poisson", "inner_stops", "dual_newton", "large_logistic"]
# Besides every convergence figure.
ALSO_SHOWN = {"plane": "path", "poisson": "solution", "tv_denoise": "solution"}

TOLERANCES = ("1e-3", "1e-6", "1e-9")
COUNTS = ("iteration", "n_func", "n_grad", "n_hess", "n_prox")
FIELDS = ("experiment", "job", "tolerance", *COUNTS)

MARGIN, SMALLEST_DRIFT = 0.05, 2
# Secants and root finders magnify rounding, so another CPU takes another path to the same place.
_SECANT_METHODS = ("sparsa", "spiral_tap", "sc_gradient", "sc_gradient_greedy", "prox_sr1", "prox_bfgs", "prox_lbfgs")
SENSITIVE = {"solver.step=exact", *(f"solver={name}" for name in _SECANT_METHODS)}
SENSITIVE_MARGIN = 0.4

Row = dict[str, str]


def run_experiment(name: str, folder: Path, *, draw: bool) -> list[Row]:
    overrides = ["overwrite=true", f"plot.enabled={draw}", "plot.pdf=false", "plot.dpi=90"]
    runs = runner.sweep(f"experiment={name}", f"hydra.sweep.dir={folder}", *overrides)
    rows = []
    for run, summary in zip(runs, runner.load_summary(folder).to_dict("records"), strict=True):
        words = [word for word in run.info["overrides"] if word.startswith(("problem", "solver", "seed"))]
        broke_bound = (run.info["theory"] or {}).get("broken_at")
        if run.status not in ("converged", "max_iter") or broke_bound:
            raise runner.InputError(f"{' '.join(words)}: {'broke its bound' if broke_bound else run.info['message']}")
        for tolerance in TOLERANCES:
            values = [summary[f"{count}_to_{tolerance}"] for count in COUNTS]
            cells = ["" if math.isnan(value) else str(round(value)) for value in values]
            budget = str(run.info["config"]["stop"]["max_iter"])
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
    target = PUBLISHED / name
    target.mkdir(parents=True, exist_ok=True)
    for stale in target.glob("*.png"):
        stale.unlink()
    for kind in ("convergence", ALSO_SHOWN.get(name)):
        for path in figures.glob(f"*-{kind}.png"):
            with Image.open(path) as image:
                method = Image.Quantize.MEDIANCUT if kind == "solution" else Image.Quantize.FASTOCTREE
                image.convert("RGB").quantize(96, method, dither=Image.Dither.NONE).save(
                    target / path.name, optimize=True
                )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=("draw", "check"))
    parser.add_argument("experiments", nargs="*")
    parser.add_argument("--quick", action="store_true", help=f"only {', '.join(QUICK)}")
    parser.add_argument("--full", action="store_true", help=f"also {', '.join(HEAVY)}")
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
    if failed:
        print(f"failed: {', '.join(failed)}")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
