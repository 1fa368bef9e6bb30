"""Convert the target columns of a table to the array b: numbers, labels ±1, or one indicator for each class."""

from collections import Counter
from typing import Literal

import numpy as np

from optrun.problems.core import Array, InputError
from optrun.problems.data.cells import read_amount
from optrun.problems.data.columns import FEW_LEVELS, CellError, Column
from optrun.problems.data.keys import DROP_MISSING_ROWS, SampleKeys, override

Label = str | int | float
LabelMode = bool | Literal["classes"] | None
"""How a target is read: True for labels ±1, False for numbers, "classes" for one indicator for each class, and None for
labels if the target is text and numbers otherwise. Setting `problem.positive` always gives labels."""

# A target is not taken for class labels if it has more classes than this and also fewer than two samples per class.
_ALWAYS_PLAUSIBLE_CLASSES = 10


def convert_targets(
    targets: list[Column], mode: LabelMode, keys: SampleKeys, notes: list[str]
) -> tuple[Array, tuple[str, ...]]:
    """Return b and the names of its columns.

    For n samples and one target, b has the shape (n,) and there are no names. For k targets or k classes, its shape is
    (n, k).
    """
    try:
        if mode == "classes":
            return _class_indicators(targets, keys, notes)
        vectors = [_target_vector(target, mode, keys.positive, notes) for target in targets]
    except CellError as error:
        if error.is_missing_value:
            remedy = DROP_MISSING_ROWS
        else:
            remedy = "If another column is the target, name it with problem.target."
            if not mode:
                remedy += " To predict classes, use a loss such as logistic."
        raise InputError(f"{error} {remedy}") from None
    if len(targets) == 1:
        return vectors[0], ()
    return np.column_stack(vectors), tuple(target.name for target in targets)


def _target_vector(target: Column, as_labels: bool | None, positive: Label | None, notes: list[str]) -> Array:
    """Return one target as labels ±1 or as numbers. As numbers, False and True become 0 and 1."""
    if as_labels or positive is not None or (as_labels is None and _holds_words(target)):
        return _signs(target, positive, notes)
    if {level.casefold() for level in target.levels} == {"false", "true"}:
        return (_signs(target, "true", []) + 1) / 2
    values = target.to_numbers(notes)
    if target.is_declared_categorical:
        notes.append("the target is categorical, and this loss takes its categories as numbers")
    return values


def _holds_words(target: Column) -> bool:
    return bool(target.levels) and not target.is_numeric


def _class_labels(target: Column, notes: list[str]) -> list[Label]:
    """Return the class of each row. The classes are either all words in lower case or all numbers."""
    if _holds_words(target):
        return [text.casefold() for text in target.to_texts().tolist()]
    return [int(number) if number.is_integer() else number for number in target.to_numbers(notes).tolist()]


def _signs(target: Column, positive: Label | None, notes: list[str]) -> Array:
    """Return +1 for each row of the positive class, and −1 for all other rows."""
    labels = _class_labels(target, notes)
    classes = [label for label, _ in Counter(labels).most_common()]
    if len(classes) == 1:
        raise InputError(
            f"{target.describe_row(0)} onwards: {target} is {classes[0]!r} in every sample. Classification needs two "
            "classes; if another column holds them, name it with problem.target."
        )
    if positive is None:
        positive_class = _default_positive_class(target, labels, classes)
    else:
        positive_class = _find_class(target, positive, classes)
    negative_classes = [label for label in classes if label != positive_class]
    if len(negative_classes) > 1:
        notes.append(f"labels: the other {len(negative_classes)} classes are −1 and {positive_class!r} is +1")
    elif (negative_classes[0], positive_class) != (-1, 1):
        notes.append(f"labels: {negative_classes[0]!r} is −1 and {positive_class!r} is +1")
    return np.array([1.0 if label == positive_class else -1.0 for label in labels])


def _default_positive_class(target: Column, labels: list[Label], classes: list[Label]) -> Label:
    """Return the higher of two classes: in an ordered category's own order, or else numerically or alphabetically."""
    if len(classes) > 2:
        raise InputError(
            f"{target.describe_row(labels.index(classes[2]))}: {target} has a third class, {classes[2]!r}, beside "
            f"{classes[0]!r} and {classes[1]!r} ({len(classes)} in all). Set {override('positive', classes[0])} "
            "for that class against the rest, or name another column with problem.target. "
            "To fit all the classes, use problem=linear_model problem.loss=multinomial."
        )
    if target.level_order:
        highest_level = max(set(target.texts), key=target.level_order.index)
        return labels[target.texts.index(highest_level)]
    return max(classes)


def _find_class(target: Column, positive: Label, classes: list[Label]) -> Label:
    """Return the class that the value of `problem.positive` refers to."""
    amount = read_amount(positive)
    wanted = str(positive).casefold() if _holds_words(target) or amount is None else amount.value
    if wanted not in classes:
        known = ", ".join(map(str, sorted(classes)[:FEW_LEVELS]))
        raise InputError(f"problem.positive={positive} is no class of {target}, which has {known}.")
    return classes[classes.index(wanted)]


def _class_indicators(targets: list[Column], keys: SampleKeys, notes: list[str]) -> tuple[Array, tuple[str, ...]]:
    """Return the one-hot matrix of the classes, with a row for each sample, and the names of the classes."""
    if len(targets) > 1 or keys.positive is not None:
        raise InputError("loss=multinomial takes one target with all its classes, and no problem.positive.")
    labels = _class_labels(targets[0], notes)
    classes = sorted(set(labels))
    has_fractions = any(isinstance(label, float) for label in classes)
    if has_fractions or not 2 <= len(classes) <= max(len(labels) / 2, _ALWAYS_PLAUSIBLE_CLASSES):
        raise InputError(
            f"{targets[0]} has {len(classes):,} different values in {len(labels):,} samples, such as {classes[0]!r}, "
            "and these are not classes. Name the column of the classes with problem.target."
        )
    notes.append(f"{len(classes)} classes")
    position_of = {label: position for position, label in enumerate(classes)}
    return np.eye(len(classes))[[position_of[label] for label in labels]], tuple(map(str, classes))
