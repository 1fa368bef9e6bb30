"""A blur: periodic convolution with a centred point-spread function."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from optrun.problems import kernels
from optrun.problems.core import EPSILON, Array, Shape
from optrun.problems.maps.linear import LinearMap
from optrun.problems.maps.transforms import FFT_ROUNDINGS

_MOST_TAPS = 300  # multiplications a pixel; beyond this the FFT is faster


@dataclass(frozen=True, eq=False)
class Blur(LinearMap):
    """Kx = scipy.ndimage.convolve(x, psf, mode="wrap"), for a psf ≥ 0."""

    psf: Array

    @cached_property
    def mirrored(self) -> "Blur":
        """Kᵀ."""
        # An even side has no middle entry, and must be made odd before it is mirrored.
        return Blur(np.pad(self.psf, [(0, 1 - side % 2) for side in self.psf.shape])[::-1, ::-1].copy())

    def adjoint(self, y: Array) -> Array:
        return self.mirrored.apply(y)

    def roundings(self, size: int) -> int:
        """Of the stencil, or of three Fourier transforms."""
        return 2 * self.psf.size + 3 * FFT_ROUNDINGS * math.ceil(math.log2(size + 1))

    def norm(self) -> float:
        """‖K‖, which is also every entry of K1 and of Kᵀ1."""
        return float(self.psf.sum())

    @cached_property
    def factors(self) -> tuple[Array, Array]:
        """The psf as a sum of outer products of non-negative vectors: one if it is separable, else one a row."""
        down, across = self.psf.sum(axis=1), self.psf.sum(axis=0) / self.norm()
        if np.allclose(np.outer(down, across), self.psf, rtol=16 * EPSILON, atol=0):
            return _in_fours(down[None]), _in_fours(across[None])
        return _in_fours(np.eye(len(self.psf))), _in_fours(self.psf)

    @property
    def is_compact(self) -> bool:
        return self.factors[1].size <= _MOST_TAPS

    def apply(self, image: Array) -> Array:
        if self.is_compact:
            return kernels.blur.convolve(np.ascontiguousarray(image), *self.factors)
        return scipy.fft.irfft2(scipy.fft.rfft2(image) * self._spectrum(image.shape), image.shape)

    def _spectrum(self, shape: Shape) -> Array:
        known = vars(self).setdefault("_spectra", {})
        if shape not in known:
            wrapped = np.zeros(shape)
            places = [
                (np.arange(side) - side // 2) % length for side, length in zip(self.psf.shape, shape, strict=True)
            ]
            np.add.at(wrapped, np.ix_(*places), self.psf)
            known[shape] = scipy.fft.rfft2(wrapped)
        return known[shape]


def _in_fours(taps: Array) -> Array:
    """Rows of taps, padded with zeros to a multiple of four without moving their centre."""
    length = taps.shape[1]
    padded = -(-length // 4) * 4
    before = padded // 2 - length // 2
    return np.ascontiguousarray(np.pad(taps, [(0, 0), (before, padded - length - before)]))


def gaussian_psf(sigma: float) -> Array:
    """Cut at three standard deviations, and summing to one. A sigma of zero is no blur."""
    reach = int(np.ceil(3 * sigma))
    line = np.exp(-0.5 * (np.arange(-reach, reach + 1) / (sigma or 1)) ** 2)
    return np.outer(line, line) / line.sum() ** 2
