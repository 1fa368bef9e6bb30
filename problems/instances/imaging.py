"""Two imaging problems that are regularised by total variation (TV): Poisson deblurring and denoising.

Each problem either simulates its observation from a true image, or reads the observation from a .npz or .mat file.
"""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from optrun.problems.core import Array, InputError, Shape, Source
from optrun.problems.data.arrays import NAMED_ARRAYS, ShapeTest, as_matrix, as_vector, is_matrix, read_named_arrays
from optrun.problems.data.keys import Name
from optrun.problems.data.named import locate
from optrun.problems.data.sources import Data, is_path, name_of, source_of
from optrun.problems.data.text import plain_suffix
from optrun.problems.instances.generators import NoiseKeys
from optrun.problems.instances.given_start import problem_with_keys
from optrun.problems.instances.true_images import ImageKeys, Variation, is_built_in, is_image_file, true_image
from optrun.problems.instances.weights import RhoKeys, choose_rho
from optrun.problems.linalg import dense
from optrun.problems.losses.poisson import Poisson
from optrun.problems.losses.quadratic import SquaredDistance
from optrun.problems.maps.blur import Blur, gaussian_psf
from optrun.problems.maps.differences import Graph
from optrun.problems.problem import Problem
from optrun.problems.regularisers.sets import Box
from optrun.problems.regularisers.total_variation import TotalVariation
from optrun.problems.support.parameters import NonNegative, Positive
from optrun.problems.support.unused_keys import Keys, never_uses

_MAX_COUNT = 1e15  # float64 holds every whole number up to about 9e15
# A negative entry of a point spread function is taken for a rounding error up to this fraction of the largest entry.
_PSF_ROUNDING = 1e-6


@dataclass(frozen=True, kw_only=True)
class ObservationKeys(ImageKeys):
    """These config keys choose either a true image or a file of observations.

    Args:
        arrays: The names of the observations in a `.mat` or `.npz` file. By default they are inferred.
    """

    arrays: list[str] | None = None


@dataclass(frozen=True, kw_only=True)
class DenoisingKeys(ObservationKeys):
    """These config keys also allow one column of a table to be denoised.

    Args:
        target: The column of a table that holds the signal, by name or position. It is needed if there are several
            columns besides the dates or times.
    """

    target: Name | None = None


@dataclass(frozen=True, kw_only=True)
class CameraKeys(Keys):
    """These config keys say how photon counts are simulated.

    Args:
        peak: The expected count of the brightest true pixel.
        blur: The standard deviation of the Gaussian blur, in pixels.
    """

    peak: Positive = 100.0
    blur: NonNegative = 1.5


def _is_file_of_observations(data: Data) -> bool:
    return is_path(data) and not is_built_in(data) and plain_suffix(Path(data)) in NAMED_ARRAYS


def _read_observations(
    keys: ObservationKeys, roles: tuple[str, ...], fits: ShapeTest
) -> tuple[dict[str, Array], Source]:
    """Return the dense arrays in a .npz or .mat file by role, and their source. See `read_named_arrays`."""
    notes: list[str] = []
    data: Data = keys.data
    named = read_named_arrays(locate(os.fspath(data), notes), roles, keys.arrays, fits, notes)
    observed = {role: dense(array) for role, array in named.items()}
    notes.append(f"observed {roles[0]} of shape {' × '.join(map(str, observed[roles[0]].shape))}")
    return observed, source_of(data, notes, *observed.values())


def _refuse_entries(array: Array, is_invalid: Array, subject: str, rule: str) -> None:
    """Raise an InputError that names the first invalid entry and states the rule, if any entry is invalid."""
    if is_invalid.any():
        index = np.argwhere(is_invalid)[0].tolist()
        raise InputError(f"{subject} has {array[tuple(index)]:g} at index {index}, counting from 0. {rule}")


@never_uses("rho_ratio")
@problem_with_keys(rho=0.05)
def poisson_deblur(
    keys: ObservationKeys,
    camera: CameraKeys,
    weight: RhoKeys,
    *,
    background: NonNegative = 0.1,
    tv: Variation = "anisotropic",
) -> Problem:
    """Minimise Σ (zᵢ − yᵢ log zᵢ) + ρ TV(x) over x ≥ 0, to recover an image x from blurred photon counts y.

    The expected counts are z = Kx + background, where K is the blur. TV is the total variation.

    Args:
        background: The expected count that is added to every pixel.
        tv: Whether total variation is `anisotropic`, or `isotropic`, which takes the ℓ₂ norm of each pixel's two
            differences.

    Returns:
        A problem whose x has the shape of the image, and starts as a constant image.

    Example:
        >>> problems.poisson_deblur(size=16, peak=30).x0.shape
        (16, 16)
    """
    facts = choose_rho(weight, None)  # this is {"rho": ρ}; None says that the problem has no ρ_max
    source: Source | None
    if _is_file_of_observations(keys.data):
        counts, K, source = _read_counts(keys)
        pictures = {"observed": counts}
    else:
        image, source = true_image(keys)
        _refuse_entries(image, image < 0, name_of(keys.data), "Intensities cannot be negative.")
        truth, counts, K = _simulate_counts(image, camera, background, keys.seed)
        pictures = {"true": truth, "observed": counts}
    loss = Poisson(counts, K, background)
    regulariser = TotalVariation(facts["rho"], isotropic=tv == "isotropic", box=Box(lower=0.0))
    x0 = np.full(counts.shape, counts.mean() / K.norm())
    return Problem(loss, regulariser, x0, pictures=pictures, facts=facts, source=source)


def _are_image_and_smaller_psf(counts_shape: Shape, psf_shape: Shape) -> bool:
    return is_matrix(counts_shape) and is_matrix(psf_shape) and math.prod(psf_shape) < math.prod(counts_shape)


def _read_counts(keys: ObservationKeys) -> tuple[Array, Blur, Source]:
    """Return the counts in a file, the blur that its point spread function (psf) defines, and the source."""
    observed, source = _read_observations(keys, ("counts", "psf"), _are_image_and_smaller_psf)
    counts = as_matrix(observed["counts"], f"{source.name}: counts")
    psf = as_matrix(observed["psf"], f"{source.name}: psf")
    rule = "Photon counts are whole numbers and not negative. Undo any gain or offset of the camera."
    _refuse_entries(counts, (counts < 0) | (counts != np.round(counts)), f"{source.name}: counts", rule)
    if -_PSF_ROUNDING * psf.max() <= psf.min() < 0:
        note = f"the psf has rounding errors down to {psf.min():.0e}, which are set to 0"
        source = replace(source, notes=(*source.notes, note))
        psf = np.maximum(psf, 0)
    rule = "A point spread function must have a positive entry, and no negative entry."
    _refuse_entries(psf, (psf < 0) | (psf.sum() == 0), f"{source.name}: psf", rule)
    return counts, Blur(psf), source


def _simulate_counts(image: Array, camera: CameraKeys, background: float, seed: int) -> tuple[Array, Array, Blur]:
    """Return the image scaled to the camera's peak, Poisson counts of that image after blurring, and the blur."""
    if camera.blur > max(image.shape):
        raise InputError(f"problem.blur may be at most {max(image.shape)}, the longer side of the image.")
    if max(camera.peak, background) > _MAX_COUNT:
        raise InputError(f"problem.peak and problem.background may be at most {_MAX_COUNT:g}.")
    K = Blur(gaussian_psf(camera.blur))
    truth = image * (camera.peak / image.max()) if image.any() else image
    counts = np.random.default_rng(seed).poisson(np.maximum(K @ truth, 0) + background)
    return truth, counts.astype(float), K


@never_uses("rho_ratio")
@problem_with_keys(rho=0.1)
def tv_denoise(
    keys: DenoisingKeys, errors: NoiseKeys, weight: RhoKeys, *, tv: Variation = "anisotropic", box: bool = False
) -> Problem:
    """Minimise ½‖x − Y‖² + ρ Σ wᵢⱼ|xᵢ − xⱼ|, to remove the noise from an image or a signal Y.

    The sum is over neighbouring pixels i and j, with wᵢⱼ = 1. A file of observations may replace the pixel grid by a
    graph, with the arrays `edges` and `weights`.

    Args:
        tv: Whether total variation is `anisotropic`, or `isotropic`, which takes the ℓ₂ norm of each pixel's two
            differences.
        box: Whether every entry of x must lie between 0 and 1.

    Returns:
        A problem whose x has the shape of Y, and starts at Y, clipped to the box if there is one.

    Example:
        >>> problems.tv_denoise(size=16, noise=0.2).x0.shape
        (16, 16)
    """
    facts = choose_rho(weight, None)  # this is {"rho": ρ}; None says that the problem has no ρ_max
    data, name = keys.data, name_of(keys.data)
    source: Source | None
    if _is_file_of_observations(data):
        observed, source = _read_observations(keys, ("Y", "edges", "weights"), _is_image_or_signal)
        Y = np.ascontiguousarray(observed["Y"])
        pictures = {}
    else:
        is_table = not (is_built_in(data) or is_image_file(data))
        truth, source = true_image(keys, keys.target if is_table else None)
        Y = truth + errors.noise * np.random.default_rng(keys.seed).standard_normal(truth.shape)
        observed, pictures = {}, {"true": truth}

    bounds = Box(0.0, 1.0) if box else Box(-math.inf, math.inf)
    if "edges" in observed:
        if tv == "isotropic":
            raise InputError(
                f"{name} defines a graph in its array `edges`, but problem.tv=isotropic needs the pixel grid."
            )
        Y = Y.ravel() if 1 in Y.shape else Y
        graph, weights = _weighted_graph(observed, Y.shape, name)
        regulariser = TotalVariation(facts["rho"] * weights, box=bounds, differences=graph)
    elif "weights" in observed:
        raise InputError(f"{name} has an array `weights` but no array `edges`. Add the edges, or remove the weights.")
    else:
        Y = as_matrix(np.atleast_2d(Y), f"{name}: Y")
        regulariser = TotalVariation(facts["rho"], isotropic=tv == "isotropic", box=bounds)
    pictures["observed"] = Y
    return Problem(SquaredDistance(Y), regulariser, bounds.project(Y), pictures=pictures, facts=facts, source=source)


def _is_image_or_signal(shape: Shape) -> bool:
    return len(shape) <= 2 and math.prod(shape) > 1


def _weighted_graph(observed: dict[str, Array], shape: Shape, name: str) -> tuple[Graph, Array]:
    """Return the graph whose nodes are the entries of an array of this shape, and the weight of each edge."""
    edges, n_nodes = observed["edges"], math.prod(shape)
    if edges.ndim != 2 or edges.shape[1] != 2:
        raise InputError(f"{name}: edges must have one row of two nodes for each edge, not the shape {edges.shape}.")
    is_not_node = (edges < 0) | (edges >= n_nodes) | (edges != np.round(edges))
    rule = f"Nodes are the entries of Y in row order, from 0 to {n_nodes - 1}."
    _refuse_entries(edges, is_not_node, f"{name}: edges", rule)
    weights = as_vector(observed.get("weights", np.ones(len(edges))), f"{name}: weights")
    if len(weights) != len(edges):
        raise InputError(f"{name} has {len(edges)} edges and {len(weights)} weights. Each edge needs one weight.")
    _refuse_entries(weights, weights < 0, f"{name}: weights", "With a negative weight, F would not be convex.")
    return Graph(edges.astype(np.intp), shape), weights
