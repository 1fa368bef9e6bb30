"""These operators are orthogonal transforms of an image: to its frequencies, and to its wavelet coefficients."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy

from optrun.problems.core import Array, Matrix, Shape
from optrun.problems.maps.linear import LinearMap

# An FFT of n entries is allowed FFT_ROUNDINGS·log₂ n rounding errors. Higham, "Accuracy and stability…" (2002),
# section 24.1, proves 7·log₂ n.
FFT_ROUNDINGS = 16
_WAVELET, _FILTER_LENGTH = "db4", 8


@dataclass(frozen=True)
class Frequencies(LinearMap):
    """This is the Hartley transform, a real and symmetric form of the two-dimensional Fourier transform."""

    def apply(self, x: Array) -> Array:
        spectrum = scipy.fft.fft2(x, norm="ortho")
        return spectrum.real - spectrum.imag

    def adjoint(self, y: Array) -> Array:
        return self.apply(y)

    def norm(self) -> float:
        return 1.0

    def roundings(self, size: int) -> int:
        return FFT_ROUNDINGS * math.ceil(math.log2(size + 1))


@dataclass(frozen=True)
class Wavelets(LinearMap):
    """This is the periodic Daubechies wavelet transform with four vanishing moments.

    The height and the width of x must be multiples of 2 to the power `levels`.
    """

    levels: int

    def apply(self, x: Array) -> Array:
        z = np.array(x, dtype=float)
        for height, width in self._corners(x.shape):
            z[:height, :width] = _one_level(height)[0] @ (_one_level(width)[0] @ z[:height, :width].T).T
        return z

    def adjoint(self, y: Array) -> Array:
        x = np.array(y, dtype=float)
        for height, width in reversed(self._corners(y.shape)):
            x[:height, :width] = _one_level(height)[1] @ (_one_level(width)[1] @ x[:height, :width].T).T
        return x

    def inverse(self, z: Array) -> Array:
        return self.T @ z

    def _corners(self, shape: Shape) -> list[tuple[int, int]]:
        """Return for each level the size of the top left block that it transforms."""
        return [(shape[0] >> level, shape[1] >> level) for level in range(self.levels)]

    def norm(self) -> float:
        return 1.0

    def roundings(self, size: int) -> int:
        """Allow four roundings for each filter coefficient, in each of the two passes of each level."""
        return self.levels * 2 * 4 * _FILTER_LENGTH


@functools.cache
def _one_level(side: int) -> tuple[Matrix, Matrix]:
    """Return one level of PyWavelets' transform of a vector as a sparse matrix, and the transpose of that matrix."""
    import pywt

    halves = pywt.dwt(np.eye(side), _WAVELET, "periodization", axis=0)
    matrix = scipy.sparse.csr_array(np.vstack(halves))
    return matrix, matrix.T.tocsr()
