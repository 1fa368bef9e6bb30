"""The regulariser of a linear model, chosen by name."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from optrun.problems.capabilities import constraint_of
from optrun.problems.core import Array, Features, InputError, Shape
from optrun.problems.data.keys import Name, override
from optrun.problems.instances.groups import Groups
from optrun.problems.instances.weights import RhoKeys, choose_rho
from optrun.problems.regularisers.norms import GroupL1, SortedL1
from optrun.problems.regularisers.rounded import Huber, Power
from optrun.problems.regularisers.separable import L1, ElasticNet, Zero
from optrun.problems.regularisers.sets import Box, L1Ball, L2Ball, Simplex
from optrun.problems.regularisers.spectral import NuclearBall, NuclearNorm, SemidefiniteNuclearNorm
from optrun.problems.regularisers.total_variation import ChainVariation
from optrun.problems.sums.composite import Sum
from optrun.problems.support.parameters import AboveOne, Count, NonNegative, Positive, UnitInterval
from optrun.problems.support.unused_keys import keys_read

RegulariserName = Literal[
    "none", "l1", "weighted_l1", "squared_l2", "elastic_net", "group_l1", "sorted_l1", "power", "huber",
    "box", "nonnegative", "simplex", "l1_ball", "l2_ball", "nuclear", "nuclear_psd", "tv", "tv_box", "tv_nonnegative",
    "fused_l1", "sparse_group_l1", "nuclear_ball",
]  # fmt: skip
_WITHOUT_RHO = ("none", "box", "nonnegative", "simplex", "l1_ball", "l2_ball", "nuclear_ball")
# Those whose set changes with the units of x.
_BOUNDING = ("box", "tv_box", "simplex", "l1_ball", "l2_ball", "nuclear_ball")
_ALONG_A_CHAIN = ("tv", "tv_box", "tv_nonnegative", "fused_l1")
_IN_GROUPS = ("group_l1", "sparse_group_l1")
_NORMS = ("l1", "weighted_l1", "group_l1", "sorted_l1", "nuclear", "nuclear_psd")


@dataclass(frozen=True, kw_only=True)
class PenaltyKeys(RhoKeys):
    """The keys from `weights` on each belong to one or two kinds of g.

    Args:
        regulariser: The function g: `none`, `l1`, `weighted_l1`, `squared_l2`, `elastic_net`, `group_l1`,
            `sparse_group_l1`, `fused_l1`, `sorted_l1`, `power`, `huber`, `nuclear`, `nuclear_psd`, `tv`, `tv_box` or
            `tv_nonnegative`; or the constraint `box`, `nonnegative`, `simplex`, `l1_ball`, `l2_ball` or `nuclear_ball`.
            In Python it may also be any `Regulariser`, which then brings its own weight.
        weights: For `weighted_l1` and `sorted_l1`, one for each entry; by default they run between 0.5 and 1.5. For
            groups, one for each group.
        l1_ratio: The share of ρ that ℓ₁ gets in `elastic_net`, `fused_l1` and `sparse_group_l1`.
        power: The exponent of `power`.
        delta: The δ within which `huber` rounds the kink of |x|.
        lower: The lower side of `box` and `tv_box`.
        upper: The upper side of `box` and `tv_box`.
        rows: The rows of the matrix as which the nuclear norm reads a vector x. By default it is the squarest.
        group_size: The number of consecutive features in each group.
        groups: A label for each feature, or lists of features such as `[[age,sex],[site]]`. It wins over `group_size`.
        radius: That of `l1_ball`, `l2_ball` and `nuclear_ball`.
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


def penalty(keys: PenaltyKeys, names: Sequence[str], shape: Shape, pull: Array | None) -> tuple[Any, dict[str, float]]:
    """The regulariser of coefficients of this shape, and its facts.

    `pull` is −∇f at x = 0, which ρ_max just balances, if it is known.
    """
    name, p = keys.regulariser, len(names)
    if not isinstance(name, str):
        if keys.rho_ratio is not None:
            raise InputError("problem.rho_ratio does not apply to a regulariser of your own, which has its own weight.")
        return name, {}
    if len(shape) > 1 and name in (*_ALONG_A_CHAIN, "nuclear_psd"):
        raise InputError(f"problem.regulariser={name} is for one target, and x has a column for each of {shape[1]}.")
    kinds: dict[str, Callable[[float], Any]] = {
        "none": lambda rho: Zero(),
        "l1": L1,
        "weighted_l1": lambda rho: L1(rho * _by_rows(_weights(keys.weights, np.linspace(0.5, 1.5, p)), shape)),
        "squared_l2": lambda rho: ElasticNet(0.0, rho),
        "elastic_net": lambda rho: ElasticNet(rho * keys.l1_ratio, rho * (1 - keys.l1_ratio)),
        "group_l1": lambda rho: _group_norm(rho, keys, names, shape),
        "sparse_group_l1": lambda rho: _beside_l1(rho, keys, lambda rest: _group_norm(rest, keys, names, shape)),
        "fused_l1": lambda rho: _beside_l1(rho, keys, ChainVariation),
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
    unit, rho_max = kinds[name](1.0), None
    if pull is not None and name == "elastic_net":
        rho_max = float(np.abs(pull).max()) / keys.l1_ratio if keys.l1_ratio else None
    elif pull is not None and name in _NORMS and (name == "sorted_l1" or np.all(getattr(unit, "weights", 1))):
        rho_max = unit.gauge(pull)
    if name in _WITHOUT_RHO:
        with keys_read():  # stored runs have ρ among their facts, though it changes nothing
            return unit, choose_rho(keys, rho_max)
    facts = choose_rho(keys, rho_max)
    return kinds[name](facts["rho"]) if facts["rho"] or constraint_of(unit) else Zero(), facts


def remarks(keys: PenaltyKeys, features: Features) -> tuple[list[str], list[str]]:
    """The notes and the warnings on what g means for these features."""
    notes, warnings = [], []
    if keys.regulariser in _IN_GROUPS:
        groups = _groups(keys, features.names, is_matrix=bool(features.targets))
        is_by_rows = features.targets and keys.groups is None and keys.weights is None
        notes.append("each feature is a group" if is_by_rows else groups.in_words(features.names, keys.weights))
        warnings += [
            f"the groups split the levels of {column!r}, so what is selected depends on how they are spelt. "
            f"To keep them together: {override('groups', [[column]])}"
            for column in groups.split_categories(features.names)
        ]
    if keys.regulariser in _BOUNDING and np.any(features.scales != 1):
        warnings.append(
            f"problem.regulariser={keys.regulariser} bounds the coefficients in standardised units. coefficients.csv "
            "has the units of the file, in which they need not obey it. To bound those, set problem.standardise=false"
        )
    return notes, warnings


def _groups(keys: PenaltyKeys, names: Sequence[str], *, is_matrix: bool) -> Groups:
    """Of features. In a matrix x a feature is a row, which is a group by itself unless `groups` joins several."""
    if keys.groups is not None:
        return Groups.given(keys.groups, names)
    return Groups.consecutive(1 if is_matrix else keys.group_size, len(names))


def _group_norm(rho: float, keys: PenaltyKeys, names: Sequence[str], shape: Shape) -> GroupL1:
    groups = _groups(keys, names, is_matrix=len(shape) > 1)
    return GroupL1(rho, _by_rows(groups.labels, shape), weights=groups.weighted(keys.weights))


def _beside_l1(rho: float, keys: PenaltyKeys, other: Callable[[float], Any]) -> Any:
    """ρ(r‖x‖₁ + (1 − r)·other(x)), with r = l1_ratio."""
    if (ratio := keys.l1_ratio) in (0, 1):
        return L1(rho) if ratio else other(rho)
    return Sum(L1(rho * ratio), other(rho * (1 - ratio)))


def _by_rows(numbers: Array, shape: Shape) -> Array:
    """One for each feature, repeated for each target."""
    return np.repeat(numbers, math.prod(shape[1:])).reshape(shape)


def _weights(weights: list[float] | None, default: Array) -> Array:
    if weights is not None and len(weights) != len(default):
        raise InputError(f"problem.weights has {len(weights)} entries, and x has {len(default)}.")
    return default if weights is None else np.array(weights, dtype=float)


def _rows(keys: PenaltyKeys, shape: Shape, *, square: bool) -> int:
    """The rows of the matrix that x is read as: by default, the squarest."""
    p = shape[0]
    if len(shape) > 1:
        return p
    rows = keys.rows or max(count for count in range(1, math.isqrt(p) + 1) if p % count == 0)
    if p % rows or (square and rows * rows != p):
        raise InputError(f"The {p} entries of x cannot be read as a {'square ' * square}matrix of {rows} rows.")
    return rows
