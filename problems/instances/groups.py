"""Divide the features into groups for a group lasso penalty, as the config keys `groups` and `group_size` specify."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optrun.problems.core import Array, InputError
from optrun.problems.data.keys import Name

_MAX_SHOWN = 12  # a note lists at most this many groups, and this many features of each


@dataclass(frozen=True, eq=False)
class Groups:
    """This is a partition of the features.

    Attributes:
        labels: The group of each feature, as a number from 0.
        order: The distinct labels, in the order in which the user's weights refer to the groups.
    """

    labels: Array
    order: Array

    @classmethod
    def consecutive(cls, size: int, count: int) -> "Groups":
        """Divide `count` features into groups of `size` consecutive features."""
        labels = np.arange(count) // size
        return cls(labels, np.unique(labels))

    @classmethod
    def given(cls, groups: Sequence[Name | list[Name]], names: Sequence[str]) -> "Groups":
        """Read a label for each feature, or lists of features. A feature that is in no list is a group by itself."""
        has_lists = any(isinstance(group, list) for group in groups)
        return _from_lists(groups, names) if has_lists else _from_labels(groups, len(names))

    def weights_by_label(self, weights: list[float] | None) -> Array | float:
        """Reorder the user's weights so that entry k is the weight of the group with the label k."""
        if weights is None:
            return 1.0
        if len(weights) != len(self.order):
            raise InputError(f"problem.weights has {len(weights)} entries, and there are {len(self.order)} groups.")
        return np.array(weights, dtype=float)[np.argsort(self.order)]

    def description(self, names: Sequence[str], weights: list[float] | None) -> str:
        """Return a note that lists the groups, such as "the groups are 2 × (age, sex), 1 × (bmi)"."""
        shown = []
        for position, number in enumerate(self.order[:_MAX_SHOWN]):
            members = _listed([names[j] for j in np.flatnonzero(self.labels == number).tolist()])
            shown.append(f"({members})" if weights is None else f"{weights[position]:g} × ({members})")
        more = f" and {len(self.order) - _MAX_SHOWN:,} more" if len(self.order) > _MAX_SHOWN else ""
        return f"the groups are {', '.join(shown)}{more}"

    def split_categories(self, names: Sequence[str]) -> list[str]:
        """Return the categorical columns whose 0/1 features, with names like "site=west", are in different groups."""
        groups_of = defaultdict(set)
        for name, label in zip(names, self.labels.tolist(), strict=True):
            if "=" in name:
                groups_of[name.partition("=")[0]].add(label)
        return [column for column, labels in groups_of.items() if len(labels) > 1]


def _listed(names: list[str]) -> str:
    return ", ".join(names if len(names) <= _MAX_SHOWN else [*names[:_MAX_SHOWN], "…"])


def _from_labels(given: Sequence[object], count: int) -> Groups:
    """Make groups from a label for each feature. Integer labels are ordered by value, and others by first use."""
    if len(given) != count:
        raise InputError(
            f"problem.groups has {len(given)} labels, and there are {count} features. Give a label for each, or "
            "lists of features such as [[age,sex],[bmi,bp]]."
        )
    words, firsts, labels = np.unique(list(map(str, given)), return_index=True, return_inverse=True)
    are_numbers = all(word.removeprefix("-").isdecimal() for word in words)
    return Groups(labels, np.argsort(words.astype(int) if are_numbers else firsts))


def _from_lists(given: Sequence[Name | list[Name]], names: Sequence[str]) -> Groups:
    """Make groups from lists of features. The listed groups come first, and then each feature that is in no list."""
    group_of = -1 - np.arange(len(names))  # a distinct negative number for each feature that is not yet in a group
    for number, group in enumerate(given):
        members = group if isinstance(group, list) else [group]
        for member in members:
            indices = _features_named(member, names)
            if not indices or group_of[indices].max() >= 0:
                raise InputError(f"problem.groups names {member!r}, which is not a feature or is in two groups.")
            group_of[indices] = number
    distinct, labels = np.unique(group_of, return_inverse=True)
    return Groups(labels, np.append(np.flatnonzero(distinct >= 0), np.flatnonzero(distinct < 0)[::-1]))


def _features_named(member: Name, names: Sequence[str]) -> list[int]:
    """Return the indices of the features that a name or a position refers to. A categorical column has several."""
    indices = [j for j, name in enumerate(names) if name == str(member) or name.startswith(f"{member}=")]
    if not indices and isinstance(member, int) and 0 <= member < len(names):
        return [member]
    return indices
