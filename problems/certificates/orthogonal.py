"""Proving that an exact solution of Bᵀy = c lies near a given y, where B = AN is the image of some directions N.

No y of floats solves that equation, and dropping the small singular values of B solves another one. So a basis
of the columns is proved independent, and every other column is proved to be an exact combination of those.
"""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import scipy.linalg
import scipy.sparse

from optrun.problems.certificates.dependence import DependentColumns
from optrun.problems.core import EPSILON, Array, Matrix, norm
from optrun.problems.linalg import dense
from optrun.problems.proofs.conjugates import Unprovable
from optrun.problems.proofs.intervals import TINY, Interval, around
from optrun.problems.proofs.verified import Columns, gamma, veltkamp_split

_MOST_WORK = 4e11  # multiplications in the QR factorisation
_BLOCK = 2**17  # entries of B that are dense at a time
_CORRECTIONS = 8


class Orthogonaliser:
    """With W = diag(weights) and X from a QR factorisation, Q = WBX is proved to have no singular value below ½.

    With r = Bᵀy − c, y − WQ(QᵀQ)⁻¹Xᵀr is then an exact solution, and moves yᵢ by at most weightᵢ·2‖Xᵀr‖.
    `targets` is c, and `used` has the numbers by which a message names the columns of A.
    """

    def __init__(
        self, A: Matrix, directions: Matrix, targets: Array, weights: Array, used: Array, x_directions: Matrix
    ) -> None:
        self.x_directions = x_directions
        self.A, self.N, self.targets, self.weights, self.used = A, directions, targets, weights, used
        self.columns = Columns(A)
        self.rows = (weights > 0) & (np.asarray((self.A != 0).sum(axis=1)).ravel() > 0)
        count, rows = self.N.shape[1], int(self.rows.sum())
        self.has_full_rank = False
        self.X: Array | None = None  # where B has full row rank, and only y = 0 is orthogonal to it
        if rows * count * min(rows, count) > _MOST_WORK:
            raise Unprovable(f"{count:,} unpenalised columns are too many to factorise. Set ρ above 0")
        if not rows and targets.any():
            raise Unprovable("every dual variable is at a bound, so none can be corrected")
        if not rows:
            return
        R: Matrix = np.empty((0, count))
        for scale, block in self._blocks():
            R = np.linalg.qr(np.vstack([R, scale * dense(block @ self.N)]), mode="r")
        sizes = np.abs(R).max(axis=0)
        sizes[sizes == 0] = 1
        R, order = scipy.linalg.qr(R / sizes, mode="r", pivoting=True)
        rank = int(np.sum(np.abs(R.diagonal()) > 16 * count * EPSILON * abs(R[0, 0])))
        if rank == rows and not targets.any():
            return
        inverse = scipy.linalg.solve_triangular(R[:rank, :rank], np.eye(rank))
        for position in range(rank, count):
            combination = np.zeros(count)
            combination[order[:rank]], combination[order[position]] = -inverse @ R[:rank, position], 1
            combination[np.abs(combination) < 1e-9] = 0
            if targets[combination != 0].any():
                raise self._dependent(np.flatnonzero(self.N @ np.abs(combination)))
            self._require_exact(combination * sizes[order[position]] / sizes)
        self.N, self.X = self.N[:, order[:rank]], inverse / sizes[order[:rank], None]
        self.targets, self.has_full_rank = targets[order[:rank]], rank == count
        self._require_independent(self.X)

    def _blocks(self) -> Iterator[tuple[Array, Matrix]]:
        by_rows = self.A.tocsr() if scipy.sparse.issparse(self.A) else self.A
        rows, height = np.flatnonzero(self.rows), max(_BLOCK // self.A.shape[1], 4 * self.N.shape[1])
        for start in range(0, len(rows), height):
            chosen = rows[start : start + height]
            yield self.weights[chosen, None], by_rows[chosen]

    def _require_exact(self, combination: Array) -> None:
        """Repeated columns and full sets of indicators depend on each other by small whole numbers."""
        ratios = [Fraction(value).limit_denominator(1000) for value in combination[combination != 0]]
        multiple = math.lcm(*(ratio.denominator for ratio in ratios))
        involved = np.flatnonzero(self.N @ np.abs(combination))
        if all(ratios) and max(map(abs, ratios)) * multiple < 2**24:
            combination[combination != 0] = [int(ratio * multiple) for ratio in ratios]
            entries = scipy.sparse.csr_array(self.A[:, involved][self.rows])
            factors = (self.N @ combination)[involved][entries.indices]
            terms = np.column_stack([half * factors for half in veltkamp_split(entries.data)]).ravel().tolist()
            starts = np.unique(entries.indptr).tolist()  # of the rows that are not empty
            if not any(math.fsum(terms[2 * a : 2 * b]) for a, b in itertools.pairwise(starts)):
                return
        raise self._dependent(involved)

    def _require_independent(self, X: Array) -> None:
        gram, squares = np.zeros((len(X), len(X))), np.zeros(len(X))
        sizes = np.abs(X).max(axis=1, initial=TINY)  # keeps the squares from underflowing
        for scale, block in self._blocks():
            Q = (scale * dense(block @ self.N)) @ X
            gram += Q.T @ Q
            squares += np.sum((scale * dense(abs(block) @ abs(self.N)) * sizes) ** 2, axis=0)
        defect = norm(gram - np.eye(len(X))) + gamma(len(self.rows)) * gram.trace()
        terms = len(X) + int(np.diff(self.N.indptr).max(initial=0))
        drift = gamma(terms) * norm(np.sqrt(squares) / sizes @ np.abs(X))
        if not defect + drift < 0.45:
            raise self._dependent(np.unique(self.N.indices))

    def _dependent(self, involved: Array) -> Unprovable:
        return DependentColumns(self.used[involved[involved < len(self.used)]], self.x_directions)

    def apply(self, y: Array, low: Array, high: Array) -> tuple[Array, float]:
        """A y within the limits, nearly a solution, and 2‖Xᵀr‖."""
        if (X := self.X) is None:
            return np.where(self.rows, 0.0, y), 0.0
        best = y, math.inf
        for _ in range(_CORRECTIONS):
            residual = along(self.N, self.columns.times(y)) - self.targets
            coordinates = residual.middle @ X
            error = (residual.radius + gamma(len(X)) * np.abs(residual.middle)) @ np.abs(X)
            distance = 2.01 * math.hypot(*(np.abs(coordinates) + error).tolist())
            if not distance < best[1] / 2:
                break
            best = y, distance
            y = np.clip(y - self.weights**2 * (self.A @ (self.N @ (X @ coordinates))), low, high)
        return best


def along(directions: Matrix, u: Interval) -> Interval:
    """Nᵀu."""
    spread = abs(directions).T @ u.radius * (1 + gamma(len(u.low)))
    return Columns(directions).times(u.middle) + around(0.0, spread)
