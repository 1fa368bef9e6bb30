"""Images with total variation: Poisson deblurring and denoising."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from optrun.problems.core import Array, InputError, Source
from optrun.problems.data import images
from optrun.problems.data.arrays import NAMED_ARRAYS, Fit, as_matrix, as_vector, is_matrix, read_named_arrays
from optrun.problems.data.named import locate
from optrun.problems.data.sources import read_image_or_signal, source_of
from optrun.problems.data.text import plain_suffix
from optrun.problems.instances.generators import NoiseKeys
from optrun.problems.instances.given_start import problem_with_keys
from optrun.problems.instances.weights import RhoKeys, choose_rho
from optrun.problems.linalg import dense
from optrun.problems.losses.poisson import Poisson
from optrun.problems.losses.quadratic import SquaredDistance
from optrun.problems.maps.blur import Blur, gaussian_psf
from optrun.problems.maps.differences import Graph
from optrun.problems.problem import Problem
from optrun.problems.regularisers.sets import Box
from optrun.problems.regularisers.total_variation import TotalVariation
from optrun.problems.support.limits import WORK_VECTORS, require_memory
from optrun.problems.support.parameters import Count, Natural, NonNegative, Positive
from optrun.problems.support.unused_keys import Keys

Variation = Literal["anisotropic", "isotropic"]

_BUILT_IN = (None, "phantom", "photograph")
_GREATEST_COUNT = 1e15
_PSF_ROUNDING = 1e-6  # of its peak, which allows for a transform in float32


class Scene(NamedTuple):
    """Either a true image, from which the observation is simulated, or the named arrays of an observation."""

    truth: Array | None
    observed: dict[str, Array]
    source: Source | None


@dataclass(frozen=True, kw_only=True)
class ImageKeys(Keys):
    """The true image.

    Args:
        data: An image file, `photograph`, or by default `phantom`. Denoising and Poisson deblurring also take a file of
            observations.
        page: The page of a TIFF stack, from 0.
        size: The side of the phantom or the photograph, in pixels.
    """

    seed: int = 0
    data: str | None = None
    page: Natural | None = None
    size: Count = 128


@dataclass(frozen=True, kw_only=True)
class SceneKeys(ImageKeys):
    """The true image, or a file with what was observed.

    Args:
        arrays: The names of the observations in a `.mat` or `.npz` file. By default they are inferred.
    """

    arrays: list[str] | None = None


@dataclass(frozen=True, kw_only=True)
class CameraKeys(Keys):
    """How counts are simulated.

    Args:
        peak: The expected count of the brightest true pixel.
        blur: The standard deviation of the Gaussian blur, in pixels.
    """

    peak: Positive = 100.0
    blur: NonNegative = 1.5


def _scene(keys: SceneKeys, roles: tuple[str, ...], fits: Fit) -> Scene:
    notes: list[str] = []
    data = keys.data
    if data in _BUILT_IN or plain_suffix(path := locate(str(data), notes)) not in NAMED_ARRAYS:
        truth, source = true_image(keys)
        return Scene(truth, {}, source)
    named = read_named_arrays(path, roles, keys.arrays, fits, notes)
    observed = {role: dense(array) for role, array in named.items()}
    notes.append(f"observed {roles[0]} of shape {' × '.join(map(str, observed[roles[0]].shape))}")
    return Scene(None, observed, source_of(str(data), notes, *observed.values()))


def true_image(keys: ImageKeys) -> tuple[Array, Source | None]:
    """That from which an observation is simulated."""
    notes: list[str] = []
    if (data := keys.data) in _BUILT_IN:
        size = keys.size
        require_memory(2 * WORK_VECTORS * size**2, f"A {size:,} × {size:,} image (problem.size)")
        if data != "photograph":
            return images.phantom(size), None
        truth = images.photograph(size, notes)
    else:
        path = locate(str(data), notes)
        is_image = path.suffix.lower() in images.IMAGE_SUFFIXES
        truth = images.read_image(path, notes, keys.page) if is_image else read_image_or_signal(path, notes)
    notes.insert(0, f"a true image of {truth.shape[0]:,} × {truth.shape[1]:,}, from which the observation is simulated")
    return np.ascontiguousarray(truth), source_of(str(data), notes, truth)


def _image_and_smaller_psf(counts: tuple[int, ...], psf: tuple[int, ...]) -> bool:
    return is_matrix(counts) and is_matrix(psf) and math.prod(psf) < math.prod(counts)


def _require(array: Array, wrong: Array, what: str, rule: str) -> None:
    if wrong.any():
        place = np.argwhere(wrong)[0].tolist()
        raise InputError(f"{what} has {array[tuple(place)]:g} at index {place}, counting from 0. {rule}")


@problem_with_keys(rho=0.05)
def poisson_deblur(
    keys: SceneKeys,
    camera: CameraKeys,
    weight: RhoKeys,
    *,
    background: NonNegative = 0.1,
    tv: Variation = "anisotropic",
) -> Problem:
    """Σ (zᵢ − yᵢ log zᵢ) + ρ TV(x) over x ≥ 0, with z = Kx + background: an image from blurred photon counts y.

    Args:
        background: The expected count that every pixel gets besides.
        tv: Whether total variation is `anisotropic`, or `isotropic`, which takes the ℓ₂ norm of each pixel's two
            differences.

    Example:
        >>> problems.poisson_deblur(size=16, peak=30).x0.shape
        (16, 16)
    """
    truth, observed, source = _scene(keys, ("counts", "psf"), _image_and_smaller_psf)
    data, facts = keys.data, choose_rho(weight, None)
    if truth is None:
        counts = as_matrix(observed["counts"], f"{data}: counts")
        psf = as_matrix(observed["psf"], f"{data}: psf")
        wrong = (counts < 0) | (counts != np.round(counts))
        _require(counts, wrong, f"{data}: counts", "Photon counts are whole and not negative: undo any gain or offset.")
        if source and -_PSF_ROUNDING * psf.max() <= psf.min() < 0:
            source = replace(
                source, notes=(*source.notes, f"the psf has rounding errors down to {psf.min():.0e}, taken as 0")
            )
            psf = np.maximum(psf, 0)
        _require(psf, (psf < 0) | (psf.sum() == 0), f"{data}: psf", "A blur has no negative entry, and a positive one.")
        K, pictures = Blur(psf), {}
    else:
        _require(truth, truth < 0, str(data), "An image of intensities is not negative.")
        peak, blur = camera.peak, camera.blur
        if blur > max(truth.shape) or max(peak, background) > _GREATEST_COUNT:
            raise InputError(f"problem.blur may be at most the image's side, and a count at most {_GREATEST_COUNT:g}.")
        K, pictures = Blur(gaussian_psf(blur)), {"true": truth * (peak / (truth.max() or 1))}
        counts = (
            np.random.default_rng(keys.seed).poisson(np.maximum(K @ pictures["true"], 0) + background).astype(float)
        )

    loss, g = (
        Poisson(counts, K, background),
        TotalVariation(facts["rho"], isotropic=tv == "isotropic", box=Box(lower=0.0)),
    )
    return Problem(
        loss,
        g,
        np.full(counts.shape, counts.mean() / K.norm()),
        pictures=pictures | {"observed": counts},
        facts=facts,
        source=source,
    )


@problem_with_keys(rho=0.1)
def tv_denoise(
    keys: SceneKeys, errors: NoiseKeys, weight: RhoKeys, *, tv: Variation = "anisotropic", box: bool = False
) -> Problem:
    """½‖x − Y‖² + ρ Σ wᵢⱼ|xᵢ − xⱼ|, on the pixel grid or on the `edges` and `weights` of a file.

    Args:
        tv: Whether total variation is `anisotropic`, or `isotropic`, which takes the ℓ₂ norm of each pixel's two
            differences.
        box: Whether x is kept from 0 to 1.

    Example:
        >>> problems.tv_denoise(size=16, noise=0.2).x0.shape
        (16, 16)
    """
    truth, observed, source = _scene(keys, ("Y", "edges", "weights"), lambda Y: len(Y) <= 2 and math.prod(Y) > 1)
    data, facts = keys.data, choose_rho(weight, None)
    if truth is None:
        Y = np.ascontiguousarray(observed["Y"])
    else:
        Y = truth + errors.noise * np.random.default_rng(keys.seed).standard_normal(truth.shape)
    limits = Box(0.0, 1.0) if box else Box(-math.inf, math.inf)
    if "edges" in observed:
        if tv == "isotropic":
            raise InputError(
                f"{data} has edges of its own, and problem.tv=isotropic is defined on the pixel grid only."
            )
        Y = Y.ravel() if 1 in Y.shape else Y
        graph, weights = _graph(observed, Y.shape, str(data))
        g = TotalVariation(facts["rho"] * weights, box=limits, differences=graph)
    elif "weights" in observed:
        raise InputError(f"{data} has weights but no edges for them to belong to.")
    else:
        Y = as_matrix(np.atleast_2d(Y), f"{data}: Y")
        g = TotalVariation(facts["rho"], isotropic=tv == "isotropic", box=limits)
    return Problem(
        SquaredDistance(Y),
        g,
        limits.project(Y),
        pictures={"observed": Y} if truth is None else {"true": truth, "observed": Y},
        facts=facts,
        source=source,
    )


def _graph(observed: dict[str, Array], shape: tuple[int, ...], data: str) -> tuple[Graph, Array]:
    edges, nodes = observed["edges"], math.prod(shape)
    if edges.ndim != 2 or edges.shape[1] != 2:
        raise InputError(f"{data}: edges must have one row of two nodes for each edge, not the shape {edges.shape}.")
    wrong = (edges < 0) | (edges >= nodes) | (edges != np.round(edges))
    _require(edges, wrong, f"{data}: edges", f"Nodes are the entries of Y in row order, from 0 to {nodes - 1}.")
    weights = as_vector(observed.get("weights", np.ones(len(edges))), f"{data}: weights")
    if len(weights) != len(edges):
        raise InputError(f"{data} has {len(edges)} edges and {len(weights)} weights.")
    _require(weights, weights < 0, f"{data}: weights", "A negative weight would not be convex.")
    return Graph(edges.astype(np.intp), shape), weights
