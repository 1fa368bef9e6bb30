"""The regulariser of a linear model, chosen by name."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from optrun.problems.capabilities import constraint_of
from optrun.problems.core import Array, InputError
from optrun.problems.data.keys import Name
from optrun.problems.instances.weights import choose_rho
from optrun.problems.parameters import AboveOne, Count, NonNegative, Positive, ProperFraction
from optrun.problems.regularisers.norms import GroupL1, SortedL1
from optrun.problems.regularisers.separable import L1, ElasticNet, Huber, Power, Zero
from optrun.problems.regularisers.sets import Box, L1Ball, L2Ball, Simplex
from optrun.problems.regularisers.spectral import NuclearNorm, SemidefiniteNuclearNorm
from optrun.problems.regularisers.total_variation import ChainVariation

RegulariserName = Literal[
    "none", "l1", "weighted_l1", "squared_l2", "elastic_net", "group_l1", "sorted_l1", "power", "huber",
    "box", "nonnegative", "simplex", "l1_ball", "l2_ball", "nuclear", "nuclear_psd", "tv", "tv_box", "tv_nonnegative",
]  # fmt: skip
_NORMS = ("l1", "weighted_l1", "group_l1", "sorted_l1", "nuclear", "nuclear_psd")


@dataclass(frozen=True, kw_only=True)
class PenaltyKeys:
    """The keys from `weights` on each belong to one or two kinds of g."""

    regulariser: RegulariserName = "l1"
    """In Python also any object with value and prox, which then brings its own weight."""
    rho: NonNegative | None = 1.0
    rho_ratio: NonNegative | None = None
    weights: list[NonNegative] | None = None
    l1_ratio: ProperFraction = 0.5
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
        "group_l1": lambda rho: GroupL1(rho, _groups(keys, names)),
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
        rho_max = float(np.abs(pull).max()) / keys.l1_ratio
    elif pull is not None and name in _NORMS and (name != "weighted_l1" or np.all(unit.weights)):
        rho_max = unit.gauge(pull)
    facts = choose_rho(keys.rho, keys.rho_ratio, rho_max)
    return kinds[name](facts["rho"]) if facts["rho"] or constraint_of(unit) else Zero(), facts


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


def _groups(keys: PenaltyKeys, names: Sequence[str]) -> Array:
    """From a label for each feature; or from lists of features, where one that is in no list is a group by itself."""
    p, groups = len(names), keys.groups
    if groups is None:
        return np.arange(p) // keys.group_size
    if not any(isinstance(group, list) for group in groups):
        if len(groups) != p:
            raise InputError(
                f"problem.groups has {len(groups)} labels, and there are {p} features. Give a label for each, or "
                "lists of features such as [[age,sex],[bmi,bp]]."
            )
        return np.unique(list(map(str, groups)), return_inverse=True)[1]
    labels = -1 - np.arange(p)
    for number, group in enumerate(groups):
        for member in group if isinstance(group, list) else [group]:
            # The name of a text column stands for all its indicators.
            places = [j for j, name in enumerate(names) if name == str(member) or name.startswith(f"{member}=")]
            places = places or ([member] if isinstance(member, int) and 0 <= member < p else [])
            if not places or labels[places].max() >= 0:
                raise InputError(f"problem.groups names {member!r}, which is no feature or is in two groups.")
            labels[places] = number
    return np.unique(labels, return_inverse=True)[1]
