"""Store the last iterate of a run, and the arrays from which its figures can be drawn without the problem."""

from pathlib import Path

import numpy as np

from optrun.problems.capabilities import constraint_of
from optrun.problems.core import Array, Features
from optrun.problems.isolation import isolated
from optrun.problems.problem import Problem
from optrun.runner.measuring.recorder import Recorder
from optrun.runner.storage import files
from optrun.runner.storage.coefficients import write_coefficients

# A contour plot is a square around the minimiser x*. Its half-width is this multiple of ‖x⁰ − x*‖∞.
_CONTOUR_MARGIN = 1.3
# The number of grid points along each axis. The boundary of a constraint looks jagged unless the grid is fine.
_GRID_POINTS = 61
_GRID_POINTS_WITH_CONSTRAINT = 201


def store_solution(folder: Path, problem: Problem, recorder: Recorder) -> None:
    """Write solution.npz for the recorder's last iterate, and coefficients.csv and pictures.npz where they apply."""
    if problem.has_intercept:
        x, intercept = recorder.x[:-1], recorder.x[-1]
        files.write_arrays(folder / files.SOLUTION_FILE, {"x": x, "intercept": intercept})
    else:
        x, intercept = recorder.x, None
        files.write_arrays(folder / files.SOLUTION_FILE, {"x": x})

    pictures = {**problem.pictures, **_contour_arrays(problem, recorder.reference.x, recorder.path)}
    if features := problem.features:
        if x.ndim == 1 or features.targets:
            write_coefficients(folder / files.COEFFICIENTS_FILE, x, intercept, features)
        pictures |= _feature_arrays(features, len(x))
    if pictures:
        files.write_arrays(folder / files.PICTURES_FILE, pictures)


def _feature_arrays(features: Features, n_features: int) -> dict[str, Array]:
    """Return the names of the features and of the targets, and the divisors that standardised the features.

    Names that are only the indices 0, 1, … are left out, and so is a single divisor for all features.
    """
    arrays = {}
    default_names = tuple(str(index) for index in range(n_features))
    if features.names != default_names:
        arrays["names"] = np.array(features.names)
    if features.targets:
        arrays["targets"] = np.array(features.targets)
    if np.ndim(features.scales) > 0:
        arrays["scales"] = np.asarray(features.scales)
    return arrays


def _contour_arrays(problem: Problem, minimiser: Array, path: list[Array]) -> dict[str, Array]:
    """Return the iterates of a problem in two variables, and the objective on a grid around the minimiser.

    `path` lists the first iterates of the run, which the recorder keeps only if x has two entries. The result is empty
    for any other problem, and if no minimiser is known.
    """
    if not path or problem.x0.ndim != 1 or np.isnan(minimiser).any():
        return {}
    start_distance = np.abs(problem.x0 - minimiser).max()
    half_width = _CONTOUR_MARGIN * (start_distance if start_distance > 0 else 1.0)
    n_points = _GRID_POINTS_WITH_CONSTRAINT if constraint_of(problem.regulariser) else _GRID_POINTS
    xs, ys = (np.linspace(centre - half_width, centre + half_width, n_points) for centre in minimiser)
    objective = isolated(problem).objective
    with np.errstate(all="ignore"):
        heights = np.array([[objective(np.array([x, y])) for x in xs] for y in ys])
    return {"path": np.array(path), "optimum": minimiser, "grid": np.array([xs, ys]), "heights": heights}
