"""This module defines a blur, which is a periodic convolution with a centred point spread function (psf)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from optrun.problems import kernels
from optrun.problems.core import EPSILON, Array, Shape
from optrun.problems.maps.linear import LinearMap
from optrun.problems.maps.transforms import FFT_ROUNDINGS

_MAX_DIRECT_MULTIPLICATIONS = 300  # the FFT is used if the horizontal pass needs more multiplications for each pixel


@dataclass(frozen=True, eq=False)
class Blur(LinearMap):
    """This is the operator Kx = scipy.ndimage.convolve(x, psf, mode="wrap"), for a psf with no negative entry."""

    psf: Array

    @cached_property
    def mirrored(self) -> "Blur":
        """The adjoint Kᵀ, which is the blur with the mirrored psf."""
        # An even side has no middle entry, and must be made odd before it is mirrored.
        return Blur(np.pad(self.psf, [(0, 1 - side % 2) for side in self.psf.shape])[::-1, ::-1].copy())

    def adjoint(self, y: Array) -> Array:
        return self.mirrored.apply(y)

    def roundings(self, size: int) -> int:
        """Return a count of rounding errors that covers both a direct convolution and three Fourier transforms."""
        return 2 * self.psf.size + 3 * FFT_ROUNDINGS * math.ceil(math.log2(size + 1))

    def norm(self) -> float:
        """Return ‖K‖. This number is also the sum of each row and of each column of K."""
        return float(self.psf.sum())

    @cached_property
    def factors(self) -> tuple[Array, Array]:
        """Two matrices V and H with no negative entry, such that psf = Σᵣ V[r] ⊗ H[r].

        They have one row if the psf is separable, and otherwise one for each row of the psf.
        """
        vertical, horizontal = self.psf.sum(axis=1), self.psf.sum(axis=0) / self.norm()
        if np.allclose(np.outer(vertical, horizontal), self.psf, rtol=16 * EPSILON, atol=0):
            return _padded_to_fours(vertical[None]), _padded_to_fours(horizontal[None])
        return _padded_to_fours(np.eye(len(self.psf))), _padded_to_fours(self.psf)

    @property
    def is_compact(self) -> bool:
        """Whether the psf is small enough for a direct convolution to be faster than the FFT."""
        return self.factors[1].size <= _MAX_DIRECT_MULTIPLICATIONS

    def apply(self, image: Array) -> Array:
        if self.is_compact:
            return kernels.blur.convolve(np.ascontiguousarray(image), *self.factors)
        return scipy.fft.irfft2(scipy.fft.rfft2(image) * self._spectrum(image.shape), image.shape)

    def _spectrum(self, shape: Shape) -> Array:
        """Return the Fourier transform of the psf, for images of this shape."""
        spectra = vars(self).setdefault("_spectra", {})
        if shape not in spectra:
            wrapped = np.zeros(shape)
            indices = [
                (np.arange(side) - side // 2) % length for side, length in zip(self.psf.shape, shape, strict=True)
            ]
            np.add.at(wrapped, np.ix_(*indices), self.psf)
            spectra[shape] = scipy.fft.rfft2(wrapped)
        return spectra[shape]


def _padded_to_fours(weights: Array) -> Array:
    """Pad the rows with zeros to a multiple of four entries, as `kernels.blur` needs, without moving their centre."""
    length = weights.shape[1]
    padded = math.ceil(length / 4) * 4
    before = padded // 2 - length // 2
    return np.ascontiguousarray(np.pad(weights, [(0, 0), (before, padded - length - before)]))


def gaussian_psf(sigma: float) -> Array:
    """Return a Gaussian psf that is cut off at three standard deviations and sums to one. Zero sigma is no blur."""
    radius = int(np.ceil(3 * sigma))
    line = np.exp(-0.5 * (np.arange(-radius, radius + 1) / (sigma or 1)) ** 2)
    return np.outer(line, line) / line.sum() ** 2
