"""The regulariser of a linear model, chosen by name."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from optrun.problems.capabilities import constraint_of
from optrun.problems.core import Array, Features, InputError
from optrun.problems.data.keys import Name, override
from optrun.problems.heeding import keys_read
from optrun.problems.instances.groups import Groups
from optrun.problems.instances.weights import RhoKeys, choose_rho
from optrun.problems.parameters import AboveOne, Count, NonNegative, Positive, Share
from optrun.problems.regularisers.norms import GroupL1, SortedL1
from optrun.problems.regularisers.separable import L1, ElasticNet, Huber, Power, Zero
from optrun.problems.regularisers.sets import Box, L1Ball, L2Ball, Simplex
from optrun.problems.regularisers.spectral import NuclearNorm, SemidefiniteNuclearNorm
from optrun.problems.regularisers.total_variation import ChainVariation

RegulariserName = Literal[
    "none", "l1", "weighted_l1", "squared_l2", "elastic_net", "group_l1", "sorted_l1", "power", "huber",
    "box", "nonnegative", "simplex", "l1_ball", "l2_ball", "nuclear", "nuclear_psd", "tv", "tv_box", "tv_nonnegative",
]  # fmt: skip
_WITHOUT_RHO = ("none", "box", "nonnegative", "simplex", "l1_ball", "l2_ball")
_BOUNDING = ("box", "tv_box", "simplex", "l1_ball", "l2_ball")  # whose set changes with the units of x
_NORMS = ("l1", "weighted_l1", "group_l1", "sorted_l1", "nuclear", "nuclear_psd")


@dataclass(frozen=True, kw_only=True)
class PenaltyKeys(RhoKeys):
    """The keys from `weights` on each belong to one or two kinds of g."""

    regulariser: RegulariserName = "l1"
    """In Python also any object with value and prox, which then brings its own weight."""
    weights: list[NonNegative] | None = None
    l1_ratio: Share = 0.5
    power: AboveOne = 1.5
    delta: Positive = 0.1
    lower: float = -0.2
    upper: float = 0.2
    rows: Count | None = None
    group_size: Count = 2
    groups: list[Name | list[Name]] | None = None
    radius: Positive = 1.0


def penalty(keys: PenaltyKeys, names: Sequence[str], pull: Array | None) -> tuple[Any, dict[str, float]]:
    """The regulariser and its facts. `pull` is −∇f at x = 0, which ρ_max just balances, if it is known."""
    name, p = keys.regulariser, len(names)
    if not isinstance(name, str):
        if keys.rho_ratio is not None:
            raise InputError("problem.rho_ratio does not apply to a regulariser of your own, which has its own weight.")
        return name, {}
    kinds: dict[str, Callable[[float], Any]] = {
        "none": lambda rho: Zero(),
        "l1": L1,
        "weighted_l1": lambda rho: L1(rho * _weights(keys.weights, np.linspace(0.5, 1.5, p))),
        "squared_l2": lambda rho: ElasticNet(0.0, rho),
        "elastic_net": lambda rho: ElasticNet(rho * keys.l1_ratio, rho * (1 - keys.l1_ratio)),
        "group_l1": lambda rho: _group_norm(rho, keys, names),
        "sorted_l1": lambda rho: SortedL1(rho * _weights(keys.weights, np.linspace(1.5, 0.5, p))),
        "power": lambda rho: Power(rho, keys.power),
        "huber": lambda rho: Huber(rho, keys.delta),
        "box": lambda rho: Box(keys.lower, keys.upper),
        "nonnegative": lambda rho: Box(lower=0.0),
        "simplex": lambda rho: Simplex(),
        "l1_ball": lambda rho: L1Ball(keys.radius),
        "l2_ball": lambda rho: L2Ball(keys.radius),
        "nuclear": lambda rho: NuclearNorm(rho, _rows(keys.rows, p, square=False)),
        "nuclear_psd": lambda rho: SemidefiniteNuclearNorm(rho, _rows(keys.rows, p, square=True)),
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
    if keys.regulariser == "group_l1":
        groups = _groups(keys, features.names)
        notes.append(groups.in_words(features.names, keys.weights))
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


def _groups(keys: PenaltyKeys, names: Sequence[str]) -> Groups:
    return Groups.consecutive(keys.group_size, len(names)) if keys.groups is None else Groups.given(keys.groups, names)


def _group_norm(rho: float, keys: PenaltyKeys, names: Sequence[str]) -> GroupL1:
    groups = _groups(keys, names)
    return GroupL1(rho, groups.labels, weights=groups.weighted(keys.weights))


def _weights(weights: list[float] | None, default: Array) -> Array:
    if weights is not None and len(weights) != len(default):
        raise InputError(f"problem.weights has {len(weights)} entries, and x has {len(default)}.")
    return default if weights is None else np.array(weights, dtype=float)


def _rows(rows: int | None, p: int, *, square: bool) -> int:
    """The rows of the matrix that x is read as: by default, the squarest."""
    rows = rows or max(count for count in range(1, math.isqrt(p) + 1) if p % count == 0)
    if p % rows or (square and rows * rows != p):
        raise InputError(f"The {p} entries of x cannot be read as a {'square ' * square}matrix of {rows} rows.")
    return rows
