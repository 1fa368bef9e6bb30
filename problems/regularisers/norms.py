"""These norms couple the entries of x: sums of Euclidean norms of groups, and the sorted ℓ₁ norm.

Beside its value and its prox, a regulariser has the methods of its capabilities, which `capabilities/proximal.py`
documents. For a norm, the conjugate is zero on the unit ball of the dual norm, and `gauge` is that dual norm.
"""

import math
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import scipy

from optrun.problems.capabilities import CanRescale, Coordinatewise, HasProx, HasSubgradient, require, supports
from optrun.problems.composite_terms import CompositeTerm, HasHiddenOperators
from optrun.problems.conic import Conic, GroupNorms, conic_form_of_sum
from optrun.problems.core import Array, Function, Indices, InputError, Regulariser, Shape
from optrun.problems.proofs.conjugates import Dual, dual_of, zero
from optrun.problems.proofs.intervals import TINY, Interval, Numbers, around, enclose, upper
from optrun.problems.proofs.verified import gamma
from optrun.problems.regularisers.separable import L1
from optrun.problems.support.parameters import require_nonnegative
from optrun.problems.terms import Term, real_array

_ROUNDINGS_PER_HYPOT = 8  # one np.hypot is assumed to err by at most this many floating-point operations


@dataclass(frozen=True, eq=False)
class GroupL1(Term):
    """This is the group lasso penalty g(x) = ρ Σ w_G‖x_G‖₂, which sets whole groups G of entries to zero.

    Args:
        rho: The weight ρ.
        groups: An array with the shape of x, which gives the group of each entry as a number from 0.
        weights: The weights w: one number, or one for each group. A group with the weight zero is not penalised.

    Example:
        >>> problems.GroupL1(1.0, np.array([0, 0, 1])).prox(np.array([3.0, 4.0, 0.5]), 1.0)
        array([2.4, 3.2, 0. ])
    """

    rho: float
    groups: Indices
    weights: Array | float = field(default=1.0, kw_only=True)

    def check_parameters(self) -> None:
        require_nonnegative(self, "rho", "weights")
        groups = self.groups
        if not (isinstance(groups, np.ndarray) and groups.dtype.kind == "i"):
            groups = np.asarray(real_array(groups, "The groups of GroupL1"))
        if groups.size == 0 or groups.min() < 0 or (groups % 1).any():
            raise InputError("GroupL1 needs a group index 0, 1, 2, … for each entry of x.")
        vars(self)["groups"] = groups if groups.dtype.kind == "i" else groups.astype(int)

    def check_shape(self, shape: Shape) -> None:
        if np.shape(self.groups) != shape:
            raise InputError(f"GroupL1 needs a group index for each entry of x, whose shape is {shape}.")
        if np.shape(self.weights) not in ((), (self.groups.max() + 1,)):
            raise InputError(f"GroupL1 has {self.groups.max() + 1} groups and {np.size(self.weights)} weights.")

    def _group_norms(self, x: Array) -> Array:
        return np.sqrt(np.bincount(self.groups.ravel(), (x * x).ravel()))

    def _group_weights(self) -> Array:
        """Return ρw_G for each group."""
        return np.broadcast_to(self.rho * self.weights, self.groups.max() + 1)

    def value(self, x: Array) -> float:
        return self.rho * float((self.weights * self._group_norms(x)).sum())

    def prox(self, v: Array, t: float) -> Array:
        thresholds = t * self.rho * self.weights
        factors = 1 - thresholds / np.maximum(self._group_norms(v), np.maximum(thresholds, TINY))
        return v * factors[self.groups]

    def subgradient(self, x: Array) -> Array:
        return self._group_weights()[self.groups] * x / np.maximum(self._group_norms(x), TINY)[self.groups]

    def gauge(self, u: Numbers) -> float:
        """Return the dual norm of u, ignoring the groups that are not penalised."""
        groups = self.groups.ravel()
        squares = np.bincount(groups, (abs(enclose(u)) * abs(u)).high.ravel())
        norms = np.sqrt(around(squares, gamma(np.bincount(groups)) * squares))
        weights = np.broadcast_to(self.weights, len(squares))
        return upper((norms[weights > 0] / weights[weights > 0]).max(0) / self.rho)

    def conjugate(self, u: Numbers) -> float:
        return 0.0

    def dual_form(self, shape: Shape) -> Dual:
        is_unpenalised = self._group_weights()[self.groups.ravel()] == 0
        bounds = np.where(is_unpenalised, 0.0, np.inf)
        return Dual(gauge=self.gauge if self.rho > 0 else zero, low=-bounds, high=bounds)

    def conic_form(self, shape: Shape) -> list[Conic]:
        return [GroupNorms(self._group_weights(), self.groups.ravel())]

    def rescaled(self, scales: Array) -> tuple["GroupL1", Array]:
        """Rescale each group by the geometric mean of its scales, because the prox needs one scale for a group."""
        groups = self.groups.ravel()
        group_scales = np.exp(np.bincount(groups, np.log(scales).ravel()) / np.maximum(np.bincount(groups), 1))
        return GroupL1(self.rho, self.groups, weights=self.weights * group_scales), group_scales[self.groups]

    def restricted_to(self, rows: Array) -> "GroupL1":
        kept, groups = np.unique(self.groups[rows], return_inverse=True)
        return GroupL1(1.0, groups.reshape(self.groups[rows].shape), weights=self._group_weights()[kept])

    def merged_with(self, other: Function, shape: Shape) -> "SumWithComposedProx | None":
        """Return the sparse group lasso penalty, if the other term is an ℓ₁ norm with positive weights."""
        if l1_weights(other, shape) is None:
            return None
        return SumWithComposedProx(require(other, HasProx), self)


@dataclass(frozen=True)
class ColumnNorms(Term):
    """This is the function ρ Σᵢ ‖z[:, i]‖₂, where i runs over all the axes of z but the first.

    If z[0] and z[1] hold an image's differences in its two directions, it is the isotropic total variation.
    """

    rho: float

    def _norms(self, z: Array) -> Array:
        return np.sqrt(np.einsum("i...,i...->...", z, z))

    def value(self, z: Array) -> float:
        return self.rho * float(self._norms(z).sum())

    def conjugate_prox(self, v: Array, sigma: float) -> Array:
        return v * (self.rho / np.maximum(self._norms(v), max(self.rho, TINY)))

    def prox(self, v: Array, t: float) -> Array:
        return v - ColumnNorms(t * self.rho).conjugate_prox(v, 1.0)

    def conic_form(self, shape: Shape) -> list[Conic]:
        n_columns = math.prod(shape[1:])
        return [GroupNorms(np.full(n_columns, self.rho), np.tile(np.arange(n_columns), shape[0]))]

    def dual_form(self, shape: Shape) -> Dual:
        def gauge(u: Interval) -> float:
            norms = reduce(np.hypot, np.maximum(u.high, -u.low).reshape(shape[0], -1))
            return float(norms.max() / self.rho * (1 + gamma(_ROUNDINGS_PER_HYPOT * shape[0])))

        return Dual(gauge=gauge) if self.rho > 0 else Dual(low=0.0, high=0.0)


def l1_weights(term: Function, shape: Shape) -> Array | None:
    """Return the weights of a term that is an ℓ₁ norm with positive weights, and None for any other term."""
    if not supports(term, Coordinatewise):
        return None
    form = term.coordinate_form(shape)
    has_other_parts = form.l2.any() or np.isfinite([form.lower, form.upper]).any()
    return form.l1 if form.l1.all() and not has_other_parts else None


@dataclass(frozen=True, eq=False)
class SumWithComposedProx:
    """This is the sum of two norms whose prox is the prox of the first followed by the prox of the second.

    That holds for an ℓ₁ norm followed by a group norm (the sparse group lasso), and for 1-D total variation followed by
    an ℓ₁ norm (the fused lasso). See Yu, "On decomposing the proximal map" (2013).
    """

    first: Regulariser
    second: Regulariser

    def value(self, x: Array) -> float:
        return self.first.value(x) + self.second.value(x)

    def prox(self, v: Array, t: float) -> Array:
        return self.second.prox(self.first.prox(v, t), t)

    def expose_operators(self, shape: Shape) -> tuple[Regulariser, list[CompositeTerm]]:
        if not supports(self.first, HasHiddenOperators):
            return self, []
        _, composite_terms = self.first.expose_operators(shape)  # the first norm has no box, so its g is zero
        return self.second, composite_terms

    def subgradient(self, x: Array) -> Array:
        return require(self.first, HasSubgradient).subgradient(x) + require(self.second, HasSubgradient).subgradient(x)

    def conic_form(self, shape: Shape) -> list[Conic] | None:
        return conic_form_of_sum([self.first, self.second], shape)

    def rescaled(self, scales: Array) -> tuple["SumWithComposedProx", Array] | None:
        """Rescale the sparse group lasso. Return None for the fused lasso, whose prox would no longer be exact."""
        rescaling = self.second.rescaled(scales) if supports(self.second, CanRescale) else None
        if rescaling is None:
            return None
        second, scales = rescaling
        weights = require(self.first, Coordinatewise).coordinate_form(scales.shape).l1.reshape(scales.shape)
        return SumWithComposedProx(L1(weights * scales), second), scales

    def dual_form(self, shape: Shape) -> Dual:
        """Return the conjugate. Its domain is the set of sums u₁ + u₂, with each uᵢ in the dual ball of one norm."""
        first, second = dual_of(self.first, shape), dual_of(self.second, shape)

        def gauge(u: Interval) -> float:
            # By Moreau's identity, u minus the prox of the first norm lies in the first dual ball.
            remainder = self.first.prox(u.middle.reshape(shape), 1.0).ravel()
            u2 = np.where(np.asarray(second.high) == 0, 0.0, remainder)  # zero on the unpenalised groups
            u1 = u - u2
            if first.free is None:  # the first norm is the ℓ₁ norm, and not total variation
                return max(first.scaling_needed(u1), second.scaling_needed(enclose(u2)))
            # The entries of a point in the dual ball of total variation sum to zero.
            u1 = enclose(u1.middle) - enclose(u1.middle).sum() / len(u2)
            return max(first.scaling_needed(u1), second.scaling_needed(u - u1))

        return Dual(gauge=gauge)


@dataclass(frozen=True, eq=False)
class SortedL1(Term):
    """This is the sorted ℓ₁ norm g(x) = Σⱼ wⱼ|x|₍ⱼ₎, where |x|₍ⱼ₎ is the j-th largest absolute value in x.

    It is the penalty of SLOPE (Bogdan et al., 2015).

    Args:
        weights: The weights w, one for each entry of x, in non-increasing order.

    Example:
        >>> problems.SortedL1(np.array([2.0, 1.0])).prox(np.array([2.0, 5.0]), 1.0)
        array([1., 3.])
    """

    weights: Array

    def check_parameters(self) -> None:
        if np.ndim(self.weights) != 1 or np.size(self.weights) == 0:
            raise InputError("The weights of SortedL1 must be a vector, with one weight for each entry of x.")
        if (np.diff(self.weights) > 0).any() or self.weights[0] <= 0 or self.weights[-1] < 0:
            raise InputError("The weights of sorted ℓ₁ must start above zero, never rise, and not be negative.")

    def check_shape(self, shape: Shape) -> None:
        if len(self.weights) != math.prod(shape):
            raise InputError(f"SortedL1 has {len(self.weights)} weights, and x has {math.prod(shape)} entries.")

    def value(self, x: Array) -> float:
        return float(self.weights @ np.sort(np.abs(x), axis=None)[::-1])

    def prox(self, v: Array, t: float) -> Array:
        """Subtract tw from the sorted magnitudes, and project the result onto the non-increasing vectors ≥ 0."""
        magnitudes = np.abs(v).ravel()
        order = np.argsort(-magnitudes)
        z = np.empty_like(magnitudes)
        z[order] = scipy.optimize.isotonic_regression(magnitudes[order] - t * self.weights, increasing=False).x
        return np.sign(v) * np.maximum(z, 0).reshape(v.shape)

    def subgradient(self, x: Array) -> Array:
        ranks = np.argsort(np.argsort(-np.abs(x), axis=None))
        return np.sign(x) * self.weights[ranks].reshape(x.shape)

    def prox_derivative(self, v: Array, t: float) -> Array:
        """Return the Jacobian of the prox, which averages over each cluster of entries with equal magnitude."""
        z = self.prox(v, t)
        in_same_cluster = np.equal.outer(np.abs(z), np.abs(z))
        cluster_sizes = in_same_cluster.sum(axis=0)
        return np.where(in_same_cluster, np.outer(np.sign(z) / cluster_sizes, np.sign(z)), 0.0)

    def restricted_to(self, rows: Array) -> "SortedL1":
        entries_per_row = len(self.weights) // len(rows)
        return SortedL1(self.weights[: entries_per_row * np.count_nonzero(rows)])

    def gauge(self, u: Numbers) -> float:
        magnitudes = np.sort(abs(enclose(u)).high, axis=None)[::-1]
        return upper((enclose(magnitudes).cumsum() / enclose(self.weights).cumsum()).max())

    def conjugate(self, u: Numbers) -> float:
        return 0.0
