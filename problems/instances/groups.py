"""The groups of group_l1: which features each has, its weight, and how the user is told of both."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from optrun.problems.core import Array, InputError

_MOST_SHOWN = 12  # groups, and features in each


@dataclass(frozen=True, eq=False)
class Groups:
    labels: Array
    """The group of each feature, as a number from 0."""
    order: Array
    """Those numbers, in the order in which the user would count the groups."""

    @classmethod
    def consecutive(cls, size: int, count: int) -> "Groups":
        """Of `size` features each, out of `count`."""
        labels = np.arange(count) // size
        return cls(labels, np.unique(labels))

    @classmethod
    def given(cls, groups: list[Any], names: Sequence[str]) -> "Groups":
        """From a label for each feature; or from lists of features, where one in no list is a group by itself."""
        has_lists = any(isinstance(group, list) for group in groups)
        return _from_lists(groups, names) if has_lists else _from_labels(groups, len(names))

    def weighted(self, weights: list[float] | None) -> Array | float:
        """The weight of each group, by its number."""
        if weights is None:
            return 1.0
        if len(weights) != len(self.order):
            raise InputError(f"problem.weights has {len(weights)} entries, and there are {len(self.order)} groups.")
        return np.array(weights, dtype=float)[np.argsort(self.order)]

    def in_words(self, names: Sequence[str], weights: list[float] | None) -> str:
        shown = []
        for position, number in enumerate(self.order[:_MOST_SHOWN]):
            members = _listed([names[j] for j in np.flatnonzero(self.labels == number).tolist()])
            shown.append(f"({members})" if weights is None else f"{weights[position]:g} × ({members})")
        more = f" and {len(self.order) - _MOST_SHOWN:,} more" if len(self.order) > _MOST_SHOWN else ""
        return f"the groups are {', '.join(shown)}{more}"

    def split_categories(self, names: Sequence[str]) -> list[str]:
        """The text columns whose indicators, named as in "site=west", are in more than one group."""
        groups_of = defaultdict(set)
        for name, label in zip(names, self.labels.tolist(), strict=True):
            if "=" in name:
                groups_of[name.partition("=")[0]].add(label)
        return [column for column, labels in groups_of.items() if len(labels) > 1]


def _listed(names: list[str]) -> str:
    return ", ".join(names if len(names) <= _MOST_SHOWN else [*names[:_MOST_SHOWN], "…"])


def _from_labels(given: list[Any], count: int) -> Groups:
    """Whole numbers are counted by their size, and words as they first appear."""
    if len(given) != count:
        raise InputError(
            f"problem.groups has {len(given)} labels, and there are {count} features. Give a label for each, or "
            "lists of features such as [[age,sex],[bmi,bp]]."
        )
    words, firsts, labels = np.unique(list(map(str, given)), return_index=True, return_inverse=True)
    are_numbers = all(word.removeprefix("-").isdecimal() for word in words)
    return Groups(labels, np.argsort(words.astype(int) if are_numbers else firsts))


def _from_lists(given: list[Any], names: Sequence[str]) -> Groups:
    """The lists are counted first, and then the features that are in none."""
    count = len(names)
    marks = -1 - np.arange(count)
    for number, group in enumerate(given):
        for member in group if isinstance(group, list) else [group]:
            # The name of a text column stands for all its indicators.
            places = [j for j, name in enumerate(names) if name == str(member) or name.startswith(f"{member}=")]
            places = places or ([member] if isinstance(member, int) and 0 <= member < count else [])
            if not places or marks[places].max() >= 0:
                raise InputError(f"problem.groups names {member!r}, which is no feature or is in two groups.")
            marks[places] = number
    distinct, labels = np.unique(marks, return_inverse=True)
    return Groups(labels, np.append(np.flatnonzero(distinct >= 0), np.flatnonzero(distinct < 0)[::-1]))
