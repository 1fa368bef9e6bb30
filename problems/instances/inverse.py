"""Signals and images from linear measurements. Each problem is a few terms, and gets all else from its form."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from optrun.problems.core import Array, InputError
from optrun.problems.data.keys import SampleKeys
from optrun.problems.data.named import locate
from optrun.problems.data.samples import load_samples, prepare_samples
from optrun.problems.data.sources import read_image_or_signal, source_of
from optrun.problems.instances import generators
from optrun.problems.instances.generators import NoiseKeys
from optrun.problems.instances.given_start import problem_with_keys
from optrun.problems.instances.imaging import ImageKeys, Variation, true_image
from optrun.problems.instances.weights import RhoKeys, choose_rho
from optrun.problems.losses.quadratic import SquaredDistance
from optrun.problems.maps.blur import Blur, gaussian_psf
from optrun.problems.maps.differences import differences
from optrun.problems.maps.linear import Composition, LinearMap, Selection
from optrun.problems.maps.transforms import Frequencies, Wavelets
from optrun.problems.problem import Problem
from optrun.problems.regularisers.separable import L1, Zero
from optrun.problems.regularisers.sets import Box
from optrun.problems.regularisers.total_variation import TotalVariation
from optrun.problems.sums.composite import Precomposed, Sum
from optrun.problems.support.limits import WORK_VECTORS, require_memory
from optrun.problems.support.parameters import Count, Fraction, NonNegative
from optrun.problems.support.unused_keys import Keys

_LEVELS = 4
_CENTRE = 0.06  # in cycles a pixel: frequencies below this are always measured
_KNOTS = 8


@dataclass(frozen=True, kw_only=True)
class InstrumentKeys(Keys):
    """How measurements are simulated.

    Args:
        operator: K is a `blur`, a `mask` that keeps some pixels, or `fourier`, which keeps some frequencies.
        blur: The standard deviation of the Gaussian blur, in pixels.
        observed: The share of the pixels or frequencies that is kept.
    """

    operator: Literal["blur", "mask", "fourier"] = "blur"
    blur: NonNegative = 1.0
    observed: Fraction = 0.4


@dataclass(frozen=True, kw_only=True)
class PriorKeys(Keys):
    """What is assumed of the image.

    Args:
        regulariser: Either `tv`, or `wavelet` for ℓ₁ on its wavelet coefficients.
        tv: Whether total variation is `anisotropic`, or `isotropic`, which takes the ℓ₂ norm of each pixel's two
            differences.
    """

    regulariser: Literal["tv", "wavelet"] = "tv"
    tv: Variation = "anisotropic"


@problem_with_keys(size=64, rho=0.005, noise=0.02)
def restoration(
    keys: ImageKeys, instrument: InstrumentKeys, prior: PriorKeys, errors: NoiseKeys, weight: RhoKeys
) -> Problem:
    """½‖Kx − Y‖² + ρ TV(x) or ρ‖Wx‖₁: an image from noisy linear measurements, which are simulated.

    Example:
        >>> problems.restoration(size=16, operator="mask", regulariser="wavelet").x0.shape
        (16, 16)
    """
    truth, source = true_image(keys)
    rng, facts = np.random.default_rng(keys.seed), choose_rho(weight, None)
    K = _instrument(instrument, truth.shape, rng)
    Y = K.apply(truth)
    Y = Y + errors.noise * rng.standard_normal(Y.shape)
    start = Y if instrument.operator == "blur" else K.adjoint(Y)
    if prior.regulariser == "tv":
        g: Precomposed | TotalVariation = TotalVariation(facts["rho"], isotropic=prior.tv == "isotropic")
    else:
        g = Precomposed(L1(facts["rho"]), _wavelets_for(truth.shape))
    pictures = {"true": truth, "observed": start}
    return Problem(Precomposed(SquaredDistance(Y), K), g, start, pictures=pictures, facts=facts, source=source)


def _instrument(keys: InstrumentKeys, shape: tuple[int, ...], rng: np.random.Generator) -> LinearMap:
    if keys.operator == "blur":
        if keys.blur > max(shape):
            raise InputError("problem.blur may be at most the image's side.")
        return Blur(gaussian_psf(keys.blur))
    is_seen = rng.random(shape) < keys.observed
    if keys.operator == "mask":
        if not is_seen.any():
            raise InputError(f"problem.observed={keys.observed} leaves no pixel of this image.")
        return Selection(is_seen, products=1)
    # The frequencies ω and −ω are one complex measurement, so they are kept or lost together.
    down, across = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")
    mirrored = np.roll(is_seen[::-1, ::-1], 1, axis=(0, 1))
    is_seen = np.where((down > 0) | ((down == 0) & (across > 0)), is_seen, mirrored) | (
        np.hypot(down, across) < _CENTRE
    )
    return Composition(Selection(is_seen), Frequencies(), shape)


def _wavelets_for(shape: tuple[int, ...]) -> Wavelets:
    levels = max(level for level in range(_LEVELS + 1) if not any(side % 2**level for side in shape))
    if not levels:
        raise InputError(f"problem.regulariser=wavelet needs even sides, and the image is {shape[0]} × {shape[1]}.")
    return Wavelets(levels)


@dataclass(frozen=True, kw_only=True)
class SignalKeys(Keys):
    """The observed signal.

    Args:
        data: A file with one signal. Without it, points on a broken line are generated.
        n: The number of generated points.
    """

    seed: int = 0
    data: str | None = None
    n: Count = 500


@problem_with_keys(rho=10.0)
def trend_filter(keys: SignalKeys, errors: NoiseKeys, weight: RhoKeys, *, order: Count = 2) -> Problem:
    """½‖x − Y‖² + ρ‖Dx‖₁, where D takes the differences of a signal.

    Args:
        order: That of the differences: 1 makes x of steps, 2 of straight lines, and 3 of parabolas.

    Example:
        >>> problems.trend_filter(n=100, order=2).x0.shape
        (100,)
    """
    facts, source, pictures = choose_rho(weight, None), None, {}
    if keys.data is None:
        require_memory(WORK_VECTORS * keys.n, f"A signal of {keys.n:,} points (problem.n)")
        rng = np.random.default_rng(keys.seed)
        pictures["true"] = _broken_line(rng, keys.n)
        Y = pictures["true"] + errors.noise * rng.standard_normal(keys.n)
    else:
        notes: list[str] = []
        Y = read_image_or_signal(locate(str(keys.data), notes), notes)
        if 1 not in Y.shape:
            raise InputError(f"{keys.data} must hold one signal, and it has {Y.shape[0]} rows of {Y.shape[1]} numbers.")
        Y = np.ravel(Y)
        source = source_of(keys.data, [f"a signal of {len(Y):,} points", *notes], Y)
    if order >= len(Y):
        raise InputError(f"problem.order={order} needs a signal of more than {order} points, and this has {len(Y)}.")
    g = Precomposed(L1(facts["rho"]), differences(len(Y), order))
    return Problem(SquaredDistance(Y), g, Y.copy(), pictures=pictures | {"observed": Y}, facts=facts, source=source)


def _broken_line(rng: np.random.Generator, n: int) -> Array:
    knots = np.concatenate([[0], np.sort(rng.random(_KNOTS)), [1]])
    return np.interp(np.linspace(0, 1, n), knots, rng.standard_normal(len(knots)))


@problem_with_keys(n=100, p=400, s=15)
def basis_pursuit(keys: SampleKeys) -> Problem:
    """min ‖x‖₁ subject to Ax = b.

    Example:
        >>> problems.basis_pursuit(n=20, p=50, s=3).x0.shape
        (50,)
    """
    if keys.intercept or keys.test_fraction:
        raise InputError("problem=basis_pursuit fits every sample exactly, and has no intercept and no test samples.")
    exact = generators.with_noise(NoiseKeys(noise=0.0))
    samples = prepare_samples(
        generators.generate(keys, exact) if keys.data is None else load_samples(keys, False), keys, "never"
    )
    if samples.b.ndim > 1:
        raise InputError("problem=basis_pursuit takes one target.")
    return Problem(
        Zero(),
        Sum(L1(1.0), Precomposed(Box(samples.b, samples.b), samples.A)),
        np.zeros(samples.A.shape[1]),
        pictures={} if samples.truth is None else {"true": samples.truth},
        source=samples.source,
        features=samples.features,
    )
