"""Projecting on the graph zᵢ = Lᵢx, which takes a solve with I/t₀ + Σ LᵢᵀLᵢ/tᵢ.

A map that has no matrix, or one that is too dear, enters that system as ‖Lᵢ‖²I. This is still Douglas–Rachford, with
one more map C behind a zero term, where CᵀC = ‖Lᵢ‖²I − LᵢᵀLᵢ; its variable is Ca, for an a like x. If no map enters
exactly, the method is PDHG. O'Connor and Vandenberghe, "On the equivalence of the primal-dual hybrid gradient method
and Douglas–Rachford splitting" (2020).
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from optrun.problems.core import Array, Matrix, Shape, dot
from optrun.problems.linalg import dense, solve_with
from optrun.problems.maps.linear import IDENTITY, LinearMap
from optrun.problems.maps.matrices import columns_of
from optrun.problems.meter import active_meter, count_products
from optrun.problems.sums.form import CompositeForm
from optrun.solvers.tuned import work
from optrun.solvers.tuned.grams import WeightedGram, regularised_cholesky, with_diagonal

_LARGEST_DENSE = 3000  # rows of a system
_LARGEST_SPARSE = 100_000
_MOST_PROBED = 1100  # entries of x, for a map that is known by its products alone
_AT_ONCE = 64  # right-hand sides
_FEW_A_ROW = 20  # entries in a row of LᵀL, up to which it counts as sparse
_DEFINITE = 1e-13  # of the diagonal, added so that rounding cannot break the factorisation

Solve = Callable[[Array], Array]


class GraphProjection:
    """A point is a list: x, each zᵢ, and the a of each map that does not enter exactly."""

    def __init__(self, form: CompositeForm, x: Array, steps: Sequence[float]) -> None:
        self.maps, self.shape = [piece.map for piece in form.composite_terms], form.shape
        self.system = (
            _ByCosines(self.maps, self.shape) if _suits_cosines(self.maps, x) else _ByFactors(self.maps, self.shape)
        )
        self.inexact = [i for i, is_exact in enumerate(self.system.is_exact) if not is_exact]
        self.x, self.images = x, [L @ x for L in self.maps]
        self.set_steps(steps)

    def set_steps(self, steps: Sequence[float]) -> None:
        self.steps = steps
        on_diagonal = 1 / steps[0] + sum(self.maps[i].norm() ** 2 / steps[i + 1] for i in self.inexact)
        self.solve = self.system.solver(on_diagonal, [1 / t for t in steps[1:]])

    def lifted(self, x: Array) -> list[Array]:
        return [x, *(L @ x for L in self.maps), *(x for _ in self.inexact)]

    def reflect(self, point: list[Array], whole: list[Array]) -> list[Array]:
        """Of x and the zᵢ from `point`, and each a from `whole`. Solving for the change in x limits rounding."""
        extra = dict(zip(self.inexact, whole[len(point) :], strict=True))
        pull = (point[0] - self.x) / self.steps[0]
        for i, (L, z, t) in enumerate(zip(self.maps, point[1:], self.steps[1:], strict=True)):
            if i in extra:
                pull = pull + (L.T @ (z - L @ extra[i]) + L.norm() ** 2 * (extra[i] - self.x)) / t
            else:
                pull = pull + L.T @ (z - self.images[i]) / t
        self.x = self.x + self.solve(pull.ravel()).reshape(self.shape)
        self.images = [L @ self.x for L in self.maps]
        nearest = [self.x, *self.images, *(self.x for _ in extra)]
        return [2 * near - part for near, part in zip(nearest, [*point, *extra.values()], strict=True)]

    def with_hidden_parts(self, points: list[Array]) -> list[Array]:
        """Each inexact zᵢ replaced by ‖Lᵢ‖x, which moves as far as Lᵢx and Cx do together."""
        hidden = {i + 1: self.maps[i].norm() * self.x for i in self.inexact}
        return [hidden.get(i, point) for i, point in enumerate(points)]

    def distance(self, first: list[Array], second: list[Array]) -> float:
        changes = [a - b for a, b in zip(first, second, strict=True)]
        squares = sum(dot(change, change) / t for change, t in zip(changes, self.steps, strict=False))
        for i, change in zip(self.inexact, changes[len(self.steps) :], strict=True):
            image = self.maps[i] @ change
            squares += max(0.0, self.maps[i].norm() ** 2 * dot(change, change) - dot(image, image)) / self.steps[i + 1]
        return math.sqrt(squares)


def _suits_cosines(maps: list[LinearMap], x: Array) -> bool:
    return x.size > _MOST_PROBED and any(hasattr(L, "spectrum") for L in maps)


class _ByCosines:
    """For an image with differences, which the cosine transform makes diagonal."""

    def __init__(self, maps: list[Any], shape: Shape) -> None:
        self.shape, self.is_exact = shape, [L is IDENTITY or hasattr(L, "spectrum") for L in maps]
        self.spectra = [L.spectrum(shape) if hasattr(L, "spectrum") else 1.0 if L is IDENTITY else 0.0 for L in maps]

    def solver(self, on_diagonal: float, weights: list[float]) -> Solve:
        values = on_diagonal + sum(weight * spectrum for weight, spectrum in zip(weights, self.spectra, strict=True))
        return lambda v: scipy.fft.idctn(scipy.fft.dctn(v.reshape(self.shape), norm="ortho") / values, norm="ortho")


class _ByFactors:
    """A sparse or a dense factorisation. Maps with few rows are kept out of it, by Woodbury's identity."""

    def __init__(self, maps: list[LinearMap], shape: Shape) -> None:
        self.size = size = math.prod(shape)
        matrices = [columns_of(L, shape) if size <= _MOST_PROBED else L.matrix(shape) for L in maps]
        self.grams: dict[int, Matrix] = {}
        self.wide: dict[int, Matrix] = {}
        for i, A in enumerate(matrices):
            if A is None:
                continue
            if _has_sparse_gram(A) and size <= _LARGEST_SPARSE:
                self.grams[i] = scipy.sparse.csc_array(A.T @ A)
            elif sum(each.shape[0] for each in (A, *self.wide.values())) < min(0.9 * size, _LARGEST_DENSE):
                self.wide[i] = A
            elif size <= _LARGEST_DENSE:
                self.grams[i] = _gram_of(A)
        self.is_exact = [i in self.grams or i in self.wide for i in range(len(maps))]

    def solver(self, on_diagonal: float, weights: list[float]) -> Solve:
        solve = self._of_grams(on_diagonal, weights)
        if not self.wide:
            return solve
        U = self._wide_rows
        small = self._wide_gram / on_diagonal if not self.grams else self._through(solve)
        small.flat[:: len(small) + 1] += np.concatenate(
            [np.full(A.shape[0], 1 / weights[i]) for i, A in self.wide.items()]
        )
        small.flat[:: len(small) + 1] *= 1 + _DEFINITE
        factor, transposed = regularised_cholesky(small), U.T

        def by_woodbury(v: Array) -> Array:
            count_products(2 * len(self.wide))
            active_meter().charge(work=work.of_matrix_product(factor))
            return solve(v - transposed @ solve_with(factor, U @ solve(v)))

        return by_woodbury

    @cached_property
    def _wide_rows(self) -> Matrix:
        first, *others = self.wide.values()
        if all(map(scipy.sparse.issparse, self.wide.values())):
            return scipy.sparse.vstack([first, *others], format="csr")
        return np.vstack([dense(A) for A in self.wide.values()]) if others else first

    @cached_property
    def _wide_gram(self) -> Array:
        return _gram_of(self._wide_rows.T)

    def _through(self, solve: Solve) -> Array:
        """U·solve(Uᵀ), a few columns at a time."""
        U, count = self._wide_rows, self._wide_rows.shape[0]
        active_meter().charge(work=4 * work.of_gram_matrix(U.T), product=count)
        return np.hstack([U @ solve(dense(U[start : start + _AT_ONCE]).T) for start in range(0, count, _AT_ONCE)])

    def _of_grams(self, on_diagonal: float, weights: list[float]) -> Solve:
        if not self.grams:
            return lambda v: v / on_diagonal
        M: Any = on_diagonal * scipy.sparse.eye_array(self.size, format="csc")
        for i, gram in self.grams.items():
            M = M + weights[i] * gram
        M = M + scipy.sparse.diags_array(_DEFINITE * M.diagonal())
        if scipy.sparse.issparse(M):
            options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
            return scipy.sparse.linalg.splu(M.tocsc(), **options).solve
        return partial(solve_with, regularised_cholesky(M))


def _gram_of(A: Matrix) -> Array:
    lower = with_diagonal(np.zeros(A.shape[1]))
    WeightedGram(A).add_to(lower, np.ones(A.shape[0]))
    return lower + np.tril(lower, -1).T


def _has_sparse_gram(A: Matrix) -> bool:
    """Rows of a few entries, as differences and selections have. Data with such rows may still fill the factor."""
    if not scipy.sparse.issparse(A):
        return False
    lengths = np.bincount(A.tocsc().indices, minlength=A.shape[0]).astype(float)
    return bool(lengths @ lengths <= _FEW_A_ROW * A.shape[1])
