"""Three linear inverse problems: image restoration, trend filtering and basis pursuit."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from optrun.problems.core import Array, InputError, Shape
from optrun.problems.data.keys import Name, SampleKeys
from optrun.problems.data.samples import load_samples, prepare_samples
from optrun.problems.data.signals import read_signal
from optrun.problems.data.sources import source_of
from optrun.problems.instances import generators
from optrun.problems.instances.generators import NoiseKeys
from optrun.problems.instances.given_start import problem_with_keys
from optrun.problems.instances.true_images import ImageKeys, Variation, true_image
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
from optrun.problems.sums.combinations import Sum
from optrun.problems.sums.precomposed import Precomposed
from optrun.problems.support.limits import WORK_VECTORS, require_memory
from optrun.problems.support.parameters import Count, Fraction, NonNegative
from optrun.problems.support.unused_keys import Keys, never_uses

_MAX_WAVELET_LEVELS = 4
_ALWAYS_MEASURED_FREQUENCY = 0.06  # in cycles per pixel; operator=fourier measures every frequency below this
_N_KNOTS = 8  # the number of kinks in a generated signal


@dataclass(frozen=True, kw_only=True)
class MeasurementKeys(Keys):
    """These config keys say how the measurements of an image are simulated.

    Args:
        operator: The operator K: a `blur`, a `mask` that keeps some pixels, or `fourier`, which keeps some frequencies.
        blur: The standard deviation of the Gaussian blur, in pixels.
        observed: The fraction of the pixels or frequencies that is kept.
    """

    operator: Literal["blur", "mask", "fourier"] = "blur"
    blur: NonNegative = 1.0
    observed: Fraction = 0.4


@dataclass(frozen=True, kw_only=True)
class PriorKeys(Keys):
    """These config keys choose the regulariser of an image.

    Args:
        regulariser: Either `tv` for total variation, or `wavelet` for the ℓ₁ norm of the wavelet coefficients.
        tv: Whether total variation is `anisotropic`, or `isotropic`, which takes the ℓ₂ norm of each pixel's two
            differences.
    """

    regulariser: Literal["tv", "wavelet"] = "tv"
    tv: Variation = "anisotropic"


@never_uses("rho_ratio")
@problem_with_keys(size=64, rho=0.005, noise=0.02)
def restoration(
    keys: ImageKeys, measurement: MeasurementKeys, prior: PriorKeys, errors: NoiseKeys, weight: RhoKeys
) -> Problem:
    """Minimise ½‖Kx − Y‖² + ρ R(x), to recover an image x from noisy linear measurements Y.

    Y is simulated by applying the operator K to a true image and adding Gaussian noise. R(x) is the total variation,
    or ‖Wx‖₁ for a wavelet transform W.

    Returns:
        A problem whose x has the shape of the image. It starts at Y for a blur, and otherwise at KᵀY.

    Example:
        >>> problems.restoration(size=16, operator="mask", regulariser="wavelet").x0.shape
        (16, 16)
    """
    truth, source = true_image(keys)
    facts = choose_rho(weight, None)  # None says that the problem has no ρ_max
    rng = np.random.default_rng(keys.seed)
    K = _measurement_operator(measurement, truth.shape, rng)
    exact = K.apply(truth)
    Y = exact + errors.noise * rng.standard_normal(exact.shape)
    x0 = Y if measurement.operator == "blur" else K.adjoint(Y)
    regulariser: Precomposed | TotalVariation
    if prior.regulariser == "tv":
        regulariser = TotalVariation(facts["rho"], isotropic=prior.tv == "isotropic")
    else:
        regulariser = Precomposed(L1(facts["rho"]), _wavelet_transform(truth.shape))
    pictures = {"true": truth, "observed": x0}
    return Problem(Precomposed(SquaredDistance(Y), K), regulariser, x0, pictures=pictures, facts=facts, source=source)


def _measurement_operator(keys: MeasurementKeys, shape: Shape, rng: np.random.Generator) -> LinearMap:
    """Return the operator K for images of this shape. The pixels or frequencies that it keeps are drawn at random."""
    if keys.operator == "blur":
        if keys.blur > max(shape):
            raise InputError(f"problem.blur may be at most {max(shape)}, the longer side of the image.")
        return Blur(gaussian_psf(keys.blur))
    is_kept = rng.random(shape) < keys.observed
    if keys.operator == "mask":
        if not is_kept.any():
            raise InputError(f"problem.observed={keys.observed} leaves no pixel of this image. Raise it.")
        return Selection(is_kept, products=1)  # by default a selection does not count as a product
    # For a real image, the frequencies ω and −ω form one complex measurement, so both are kept or neither is.
    # In the Nyquist row of an even height the two are drawn separately, which stored problems depend on.
    vertical, horizontal = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")
    is_in_half_plane = (vertical > 0) | ((vertical == 0) & (horizontal > 0))
    opposite_is_kept = np.roll(is_kept[::-1, ::-1], 1, axis=(0, 1))
    is_kept = np.where(is_in_half_plane, is_kept, opposite_is_kept)
    is_kept |= np.hypot(vertical, horizontal) < _ALWAYS_MEASURED_FREQUENCY
    return Composition(Selection(is_kept), Frequencies(), shape)


def _wavelet_transform(shape: Shape) -> Wavelets:
    """Return the transform with as many levels as the shape allows. Each level halves both sides of the image."""
    for levels in range(_MAX_WAVELET_LEVELS, 0, -1):
        if all(side % 2**levels == 0 for side in shape):
            return Wavelets(levels)
    raise InputError(
        f"problem.regulariser=wavelet needs even sides, and the image is {shape[0]} × {shape[1]}. Crop the image, or "
        "set problem.regulariser=tv."
    )


@dataclass(frozen=True, kw_only=True)
class SignalKeys(Keys):
    """These config keys choose the observed signal.

    Args:
        data: A file with the signal; in Python also an array, a Series or a DataFrame. A table with dates is sorted by
            them. Without data, a piecewise linear signal is generated, and noise is added.
        target: The column of a table that holds the signal, by name or position. It is needed if there are several
            columns besides the dates or times.
        n: The number of generated points.
    """

    seed: int = 0
    data: str | None = None
    target: Name | None = None
    n: Count = 500


@never_uses("rho_ratio")
@problem_with_keys(rho=10.0)
def trend_filter(keys: SignalKeys, errors: NoiseKeys, weight: RhoKeys, *, order: Count = 2) -> Problem:
    """Minimise ½‖x − Y‖² + ρ‖Dx‖₁, to fit a piecewise polynomial trend x to an evenly spaced signal Y.

    D takes finite differences. For the order 2, (Dx)ᵢ = xᵢ − 2xᵢ₊₁ + xᵢ₊₂.

    Args:
        order: The order of the differences. The trend is piecewise constant for 1, linear for 2, and quadratic for 3.

    Returns:
        A problem that starts at x = Y.

    Example:
        >>> problems.trend_filter(n=100, order=2).x0.shape
        (100,)
    """
    facts = choose_rho(weight, None)
    if keys.data is None:
        require_memory(WORK_VECTORS * keys.n, f"A signal of {keys.n:,} points (problem.n)")
        rng = np.random.default_rng(keys.seed)
        truth = _piecewise_linear_signal(rng, keys.n)
        Y = truth + errors.noise * rng.standard_normal(keys.n)
        pictures, source = {"true": truth, "observed": Y}, None
    else:
        notes: list[str] = []
        warnings: list[str] = []
        Y = read_signal(keys.data, keys.target, notes, warnings)
        pictures = {"observed": Y}
        source = source_of(keys.data, [f"a signal of {len(Y):,} points", *notes], Y, warnings=tuple(warnings))
    if order >= len(Y):
        raise InputError(f"problem.order={order} needs a signal of more than {order} points, and this has {len(Y)}.")
    regulariser = Precomposed(L1(facts["rho"]), differences(len(Y), order))
    return Problem(SquaredDistance(Y), regulariser, Y.copy(), pictures=pictures, facts=facts, source=source)


def _piecewise_linear_signal(rng: np.random.Generator, n: int) -> Array:
    """Return n evenly spaced values of a piecewise linear function with random knots and Gaussian heights."""
    knots = np.concatenate([[0], np.sort(rng.random(_N_KNOTS)), [1]])
    return np.interp(np.linspace(0, 1, n), knots, rng.standard_normal(len(knots)))


@never_uses("intercept", "test_fraction")
@problem_with_keys(n=100, p=400, s=15)
def basis_pursuit(keys: SampleKeys) -> Problem:
    """Minimise ‖x‖₁ subject to Ax = b, to find a sparse solution of an underdetermined linear system.

    Returns:
        A problem that starts at x = 0, which need not satisfy the equations.

    Example:
        >>> problems.basis_pursuit(n=20, p=50, s=3).x0.shape
        (50,)
    """
    if keys.intercept or keys.test_fraction:
        raise InputError(
            "problem=basis_pursuit fits every sample exactly, and has no intercept and no test samples. Remove "
            "problem.intercept and problem.test_fraction."
        )
    if keys.data is None:
        samples = generators.generate(keys, generators.with_noise(NoiseKeys(noise=0.0)))
    else:
        samples = load_samples(keys, labels=False)
    samples = prepare_samples(samples, keys, "never")  # the features are never centred, as there is no intercept
    if samples.b.ndim > 1:
        raise InputError("problem=basis_pursuit takes one target. Name a single column with problem.target.")
    equations = Precomposed(Box(samples.b, samples.b), samples.A)  # the constraint b ≤ Ax ≤ b
    return Problem(
        Zero(),
        Sum(L1(1.0), equations),
        np.zeros(samples.A.shape[1]),
        pictures={} if samples.truth is None else {"true": samples.truth},
        source=samples.source,
        features=samples.features,
    )
