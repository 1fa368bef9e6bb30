"""Build the regulariser g of a linear model from the config keys that name it and set its parameters."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from optrun.problems.capabilities import HasGauge, constraint_of, require
from optrun.problems.core import Array, Features, InputError, Regulariser, Shape
from optrun.problems.data.keys import Name, override
from optrun.problems.instances.groups import Groups
from optrun.problems.instances.weights import RhoKeys, choose_rho
from optrun.problems.regularisers.chain_variation import ChainVariation
from optrun.problems.regularisers.differentiable import Huber, Power
from optrun.problems.regularisers.norms import GroupL1, SortedL1
from optrun.problems.regularisers.separable import L1, ElasticNet, Zero
from optrun.problems.regularisers.sets import Box, L1Ball, L2Ball, Simplex
from optrun.problems.regularisers.spectral import NuclearBall, NuclearNorm, SemidefiniteNuclearNorm
from optrun.problems.sums.combinations import Sum
from optrun.problems.support.parameters import AboveOne, Count, NonNegative, Positive, UnitInterval
from optrun.problems.support.unused_keys import keys_read

RegulariserName = Literal[
    "none", "l1", "weighted_l1", "squared_l2", "elastic_net", "group_l1", "sorted_l1", "power", "huber",
    "box", "nonnegative", "simplex", "l1_ball", "l2_ball", "nuclear", "nuclear_psd", "tv", "tv_box", "tv_nonnegative",
    "fused_l1", "sparse_group_l1", "nuclear_ball",
]  # fmt: skip
_WITHOUT_RHO = ("none", "box", "nonnegative", "simplex", "l1_ball", "l2_ball", "nuclear_ball")
# The meaning of these constraints changes if the features are standardised.
_BOUNDING = ("box", "tv_box", "simplex", "l1_ball", "l2_ball", "nuclear_ball")
_ONE_DIMENSIONAL = ("tv", "tv_box", "tv_nonnegative", "fused_l1")  # these need x to be a vector
_IN_GROUPS = ("group_l1", "sparse_group_l1")
_NORMS = ("l1", "weighted_l1", "group_l1", "sorted_l1", "nuclear", "nuclear_psd")  # their dual norms give ρ_max


@dataclass(frozen=True, kw_only=True)
class PenaltyKeys(RhoKeys):
    """These config keys choose the regulariser g. Each key after the first applies only to the kinds that it names.

    Args:
        regulariser: The penalty `none`, `l1`, `weighted_l1`, `squared_l2`, `elastic_net`, `group_l1`,
            `sparse_group_l1`, `fused_l1`, `sorted_l1`, `power`, `huber`, `nuclear`, `nuclear_psd`, `tv`, `tv_box` or
            `tv_nonnegative`; or the constraint `box`, `nonnegative`, `simplex`, `l1_ball`, `l2_ball` or `nuclear_ball`.
            In Python it may also be any `Regulariser`, which is then used as it is, without the weight `rho`.
        weights: For `weighted_l1` and `sorted_l1`, a weight for each entry of x; by default they are evenly spaced
            between 0.5 and 1.5. For `group_l1` and `sparse_group_l1`, a weight for each group.
        l1_ratio: The fraction of ρ that multiplies the ℓ₁ norm in `elastic_net`, `fused_l1` and `sparse_group_l1`.
        power: The exponent p of the penalty `power`, ρ Σⱼ |xⱼ|ᵖ.
        delta: The half-width of the interval on which the penalty `huber` is quadratic.
        lower: The lower bound of `box` and `tv_box`.
        upper: The upper bound of `box` and `tv_box`.
        rows: For the nuclear norm, the number of rows of the matrix to which x is reshaped. By default the matrix is as
            nearly square as possible.
        group_size: The number of consecutive features in each group.
        groups: A group label for each feature, or lists of features such as `[[age,sex],[site]]`. If it is given,
            `group_size` is ignored.
        radius: The radius of `l1_ball`, `l2_ball` and `nuclear_ball`.
    """

    regulariser: RegulariserName = "l1"
    weights: list[NonNegative] | None = None
    l1_ratio: UnitInterval = 0.5
    power: AboveOne = 1.5
    delta: Positive = 0.1
    lower: float = -0.2
    upper: float = 0.2
    rows: Count | None = None
    group_size: Count = 2
    groups: list[Name | list[Name]] | None = None
    radius: Positive = 1.0


def penalty(
    keys: PenaltyKeys, names: Sequence[str], shape: Shape, negative_gradient: Array | None
) -> tuple[Regulariser, dict[str, float]]:
    """Return the regulariser, and the values of ρ and ρ_max to store with the run.

    Args:
        keys: The config keys.
        names: The names of the features.
        shape: The shape of the coefficients, without the intercept.
        negative_gradient: −∇f at x = 0, if it is known. It determines ρ_max, the least ρ at which x = 0 is optimal.
    """
    name = keys.regulariser
    if not isinstance(name, str):
        if keys.rho_ratio is not None:
            raise InputError("problem.rho_ratio does not apply to a regulariser of your own, which has its own weight.")
        return name, {}
    if len(shape) > 1 and name in (*_ONE_DIMENSIONAL, "nuclear_psd"):
        raise InputError(f"problem.regulariser={name} needs a single target, but there are {shape[1]}.")
    with_weight = _constructors(keys, names, shape)[name]
    unweighted = with_weight(1.0)
    rho_max = None if negative_gradient is None else _rho_max(keys, unweighted, negative_gradient)
    if name in _WITHOUT_RHO:
        # Stored runs record ρ although it has no effect. Reading it inside `keys_read` keeps it from counting as used.
        with keys_read():
            return unweighted, choose_rho(keys, rho_max)
    facts = choose_rho(keys, rho_max)
    if facts["rho"] == 0 and constraint_of(unweighted) is None:
        return Zero(), facts
    return with_weight(facts["rho"]), facts


def _rho_max(keys: PenaltyKeys, unweighted: Regulariser, negative_gradient: Array) -> float | None:
    """Return the least ρ at which x = 0 is optimal, or None if there is no such ρ or no formula for it here."""
    if keys.regulariser == "elastic_net":
        return float(np.abs(negative_gradient).max()) / keys.l1_ratio if keys.l1_ratio > 0 else None
    has_unpenalised_entry = isinstance(unweighted, L1 | GroupL1) and not np.all(unweighted.weights)
    if keys.regulariser not in _NORMS or has_unpenalised_entry:
        return None
    return require(unweighted, HasGauge).gauge(negative_gradient)  # the dual norm of −∇f(0)


def _constructors(keys: PenaltyKeys, names: Sequence[str], shape: Shape) -> dict[str, Callable[[float], Regulariser]]:
    """Return, for each name of a regulariser, a function that makes it from its weight ρ."""
    p = len(names)
    return {
        "none": lambda rho: Zero(),
        "l1": L1,
        "weighted_l1": lambda rho: L1(rho * _by_rows(_weights(keys.weights, np.linspace(0.5, 1.5, p)), shape)),
        "squared_l2": lambda rho: ElasticNet(0.0, rho),
        "elastic_net": lambda rho: ElasticNet(rho * keys.l1_ratio, rho * (1 - keys.l1_ratio)),
        "group_l1": lambda rho: _group_norm(rho, keys, names, shape),
        "sparse_group_l1": lambda rho: _mixed_with_l1(rho, keys, lambda rest: _group_norm(rest, keys, names, shape)),
        "fused_l1": lambda rho: _mixed_with_l1(rho, keys, ChainVariation),
        "sorted_l1": lambda rho: SortedL1(rho * _weights(keys.weights, np.linspace(1.5, 0.5, math.prod(shape)))),
        "power": lambda rho: Power(rho, keys.power),
        "huber": lambda rho: Huber(rho, keys.delta),
        "box": lambda rho: Box(keys.lower, keys.upper),
        "nonnegative": lambda rho: Box(lower=0.0),
        "simplex": lambda rho: Simplex(),
        "l1_ball": lambda rho: L1Ball(keys.radius),
        "l2_ball": lambda rho: L2Ball(keys.radius),
        "nuclear": lambda rho: NuclearNorm(rho, _rows(keys, shape, square=False)),
        "nuclear_ball": lambda rho: NuclearBall(keys.radius, _rows(keys, shape, square=False)),
        "nuclear_psd": lambda rho: SemidefiniteNuclearNorm(rho, _rows(keys, shape, square=True)),
        "tv": ChainVariation,
        "tv_box": lambda rho: ChainVariation(rho, Box(keys.lower, keys.upper)),
        "tv_nonnegative": lambda rho: ChainVariation(rho, Box(lower=0.0)),
    }


def remarks(keys: PenaltyKeys, features: Features) -> tuple[list[str], list[str]]:
    """Return the notes and the warnings that tell the user how the regulariser treats these features."""
    notes, warnings = [], []
    if keys.regulariser in _IN_GROUPS:
        groups = _groups(keys, features.names, is_matrix=bool(features.targets))
        is_by_rows = features.targets and keys.groups is None and keys.weights is None
        notes.append("each feature is a group" if is_by_rows else groups.description(features.names, keys.weights))
        warnings += [
            f"the groups split the levels of {column!r}, so the result depends on the alphabetical order of the "
            f"levels. To keep them together: {override('groups', [[column]])}"
            for column in groups.split_categories(features.names)
        ]
    if keys.regulariser in _BOUNDING and np.any(features.scales != 1):
        warnings.append(
            f"problem.regulariser={keys.regulariser} bounds the coefficients in standardised units. coefficients.csv "
            "is in the units of the data, where the bound need not hold. To bound those coefficients, set "
            "problem.standardise=false"
        )
    return notes, warnings


def _groups(keys: PenaltyKeys, names: Sequence[str], *, is_matrix: bool) -> Groups:
    """Return the groups of features. If x is a matrix, each row is a group unless the key `groups` joins several."""
    if keys.groups is not None:
        return Groups.given(keys.groups, names)
    return Groups.consecutive(1 if is_matrix else keys.group_size, len(names))


def _group_norm(rho: float, keys: PenaltyKeys, names: Sequence[str], shape: Shape) -> GroupL1:
    groups = _groups(keys, names, is_matrix=len(shape) > 1)
    return GroupL1(rho, _by_rows(groups.labels, shape), weights=groups.weights_by_label(keys.weights))


def _mixed_with_l1(rho: float, keys: PenaltyKeys, other: Callable[[float], Regulariser]) -> Regulariser:
    """Return ρ(r‖x‖₁ + (1 − r)·other(x)), where r is the key `l1_ratio`."""
    ratio = keys.l1_ratio
    if ratio == 0:
        return other(rho)
    if ratio == 1:
        return L1(rho)
    return Sum(L1(rho * ratio), other(rho * (1 - ratio)))


def _by_rows(numbers: Array, shape: Shape) -> Array:
    """Repeat a number for each feature across all the targets, to fill an array of this shape."""
    return np.repeat(numbers, math.prod(shape[1:])).reshape(shape)


def _weights(weights: list[float] | None, default: Array) -> Array:
    if weights is not None and len(weights) != len(default):
        raise InputError(f"problem.weights has {len(weights)} entries, and needs {len(default)}.")
    return default if weights is None else np.array(weights, dtype=float)


def _rows(keys: PenaltyKeys, shape: Shape, *, square: bool) -> int:
    """Return the number of rows of the matrix to which x is reshaped. By default that matrix is nearly square.

    If x is already a matrix, it keeps its shape and the key `rows` is ignored.
    """
    p = shape[0]
    if len(shape) > 1:
        return p
    rows = keys.rows or max(count for count in range(1, math.isqrt(p) + 1) if p % count == 0)
    if p % rows != 0 or (square and rows * rows != p):
        matrix = "square matrix" if square else "matrix"
        raise InputError(f"The {p} entries of x cannot be read as a {matrix} of {rows} rows.")
    return rows
