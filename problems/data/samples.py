"""Samples and their targets: read, split into training and test rows, and standardised."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, Features, InputError, Matrix, Source
from optrun.problems.data.columns import CellError, Column
from optrun.problems.data.features import features
from optrun.problems.data.keys import SampleKeys
from optrun.problems.data.scaling import far_origins, moments, rescaled, scale_warnings
from optrun.problems.data.selection import Table, chosen_positions
from optrun.problems.data.sources import open_table, source_of
from optrun.problems.linalg import by_columns
from optrun.problems.support.shared_keys import with_keys

Centring = Literal["free intercept", "if target is centred", "never", "always"]
"""What a shift of the features does to the model. An intercept absorbs it, and so does least squares with a centred
target. Otherwise it would fit another model, unless it is what the caller asked for."""

_MOST_NAMED = 5
_CENTRED_TARGET, _CENTRED_FEATURES = 1e-3, 1e-9  # the mean over the standard deviation


@dataclass(frozen=True, eq=False)
class Samples:
    """A has one sample a row, b their targets, and `names` the name of each column of A."""

    A: Matrix
    b: Array
    features: Features
    source: Source | None = None
    truth: Array | None = None
    """The x from which they were generated."""
    test: tuple[Matrix, Array] | None = field(default=None, repr=False)
    """The rows that are held out."""

    @property
    def names(self) -> list[str]:
        return list(self.features.names)

    def with_remarks(self, notes: list[str], warnings: list[str]) -> "Samples":
        """Generated samples have no source, and so nothing to remark on."""
        if not (source := self.source):
            return self
        source = replace(source, notes=(*source.notes, *notes), warnings=(*source.warnings, *warnings))
        return replace(self, source=source)


def read_samples(path: Any, *, labels: bool | None = None, **keys: Any) -> Samples:
    """Read samples as the packaged problems do, for a problem of your own.

    The result has the matrix `A`, the targets `b`, and the `names` of the columns. Its `features` and `source` are for
    the `Problem`, and its `test` is the pair (A, b) that was held out.

    Args:
        path: A file, a named set, an array, a DataFrame, or a pair (A, b).
        labels: Whether b is turned into ±1. By default it is where the target is text, or `positive` is given.
        keys: Any of the keys with which `linear_model` reads its data, such as `target`, `drop` and `standardise`.

    Example:
        >>> problems.read_samples("diabetes").A.shape
        (442, 10)
    """
    centring = "never" if keys.get("intercept") is False else "always"
    return _read_samples(data=path, labels=labels, centring=centring, **keys)


@with_keys()
def _read_samples(keys: SampleKeys, *, labels: bool | None, centring: Centring) -> Samples:
    return prepare_samples(load_samples(keys, labels), keys, centring)


def load_samples(keys: SampleKeys, labels: bool | Literal["classes"] | None) -> Samples:
    """With "classes", b has a column for each class of the target, and a 1 in each row."""
    if keys.correlation or keys.condition:
        raise InputError("problem.correlation and problem.condition shape generated data, and problem.data is given.")
    notes: list[str] = []
    warnings: list[str] = []
    table = open_table(keys.data, keys, notes)
    positions = _target_positions(table, keys, notes)
    targets = table.targets or [table.column(position) for position in positions]
    A, names, targets = features(table, chosen_positions(table, keys, positions), targets, keys, notes, warnings)
    if labels == "classes":
        b, titles = _classes(targets, keys, notes)
    elif len(targets) == 1:
        b, titles = _targets(targets[0], labels, keys, notes), ()
    else:
        b = np.column_stack([_targets(target, labels, keys, notes) for target in targets])
        titles = tuple(target.name for target in targets)
    A = by_columns(A)
    notes.insert(0, f"{A.shape[0]:,} samples × {A.shape[1]:,} features")
    source = source_of(keys.data, notes, A, b, warnings=tuple(warnings))
    return Samples(A, b, Features(tuple(names), targets=titles), source)


def _classes(targets: list[Column], keys: SampleKeys, notes: list[str]) -> tuple[Array, tuple[str, ...]]:
    if len(targets) > 1 or keys.positive is not None:
        raise InputError("loss=multinomial takes one target with all its classes, and no problem.positive.")
    labels = targets[0].labels(notes)
    classes = sorted(set(labels))
    if len(classes) < 2 or any(isinstance(each, float) for each in classes) or 2 * len(classes) > max(len(labels), 20):
        raise InputError(
            f"{targets[0]} has {len(classes):,} different values in {len(labels):,} samples, such as {classes[0]!r}, "
            "and these are not classes. Name the column of the classes with problem.target."
        )
    notes.append(f"{len(classes)} classes")
    numbers = {label: number for number, label in enumerate(classes)}
    return np.eye(len(classes))[[numbers[label] for label in labels]], tuple(map(str, classes))


def _targets(target: Column, labels: bool | None, keys: SampleKeys, notes: list[str]) -> Array:
    if labels or keys.positive is not None or (labels is None and target.levels and not target.is_numeric):
        return target.signs(keys.positive, notes)
    if {level.casefold() for level in target.levels} == {"false", "true"}:
        return (target.signs(None, []) + 1) / 2
    try:
        values = target.numbers(notes)
    except CellError as error:
        advice = (
            "" if error.is_gap else " Name the target with problem.target; for classes use a loss such as logistic."
        )
        raise InputError(f"{error}{advice}") from None
    if target.is_stated_category:
        notes.append("the target is a category, whose levels this loss takes as numbers")
    return values


def _target_positions(table: Table, keys: SampleKeys, notes: list[str]) -> list[int]:
    """None where the targets came apart from the table."""
    if table.targets:
        if keys.target is not None:
            raise InputError(f"problem.target does not apply to {table.origin}, whose target is {table.targets[0]}.")
        return []
    if len(table.names) < 2:
        raise InputError(f"{table.origin} has one column. It needs a target and at least one feature.")
    if keys.target is None:
        dropped = {table.position(each, "drop") for each in keys.drop or () if each not in table.index}
        last = max(set(range(len(table.names))) - dropped, default=0)
        notes.append(f"the target is column {table.names[last]!r}, the last")
        return [last]
    positions = [
        table.position(each, "target") for each in (keys.target if isinstance(keys.target, list) else [keys.target])
    ]
    if not positions or len(set(positions)) < len(positions):
        raise InputError("problem.target must name one column or several, each once.")
    names = ", ".join(repr(table.names[position]) for position in positions)
    notes.append(f"the target is column {names}" if len(positions) == 1 else f"the targets are columns {names}")
    return positions


def prepare_samples(samples: Samples, keys: SampleKeys, centring: Centring) -> Samples:
    """With the test rows held out, and standardised by the training rows alone."""
    notes: list[str] = []
    may_centre = centring in ("free intercept", "always") or (
        centring == "if target is centred" and _is_centred(samples.b)
    )
    if centring == "free intercept" and samples.source and not keys.standardise:
        samples = _from_near_origins(samples, notes)
    if keys.test_fraction:
        samples = _split(samples, keys, notes)
    if keys.standardise:
        return _standardised(samples, may_centre, notes).with_remarks(notes, [])
    return samples.with_remarks(
        notes, scale_warnings(samples.A, samples.names, keys.intercept) if samples.source else []
    )


def _is_centred(b: Array) -> bool:
    return bool(np.all(abs(b.mean(axis=0)) <= _CENTRED_TARGET * b.std(axis=0)))


def _split(samples: Samples, keys: SampleKeys, notes: list[str]) -> Samples:
    count = len(samples.b)
    if not 0 < (held := round(keys.test_fraction * count)) < count:
        raise InputError(f"problem.test_fraction={keys.test_fraction} of {count} samples leaves none on one side.")
    is_test = np.random.default_rng([keys.seed, 1]).permutation(count) < held
    notes.append(f"{held:,} rows are held out at random, by the seed")
    (A, b), test = ((by_columns(samples.A[np.flatnonzero(rows)]), samples.b[rows]) for rows in (~is_test, is_test))
    return replace(samples, A=A, b=b, test=test)


def _from_near_origins(samples: Samples, notes: list[str]) -> Samples:
    if not (origins := far_origins(samples.A)).any():
        return samples
    for j in np.flatnonzero(origins)[:_MOST_NAMED]:
        notes.append(f"{samples.names[j]!r} is counted from {origins[j]:.16g}, which the intercept absorbs exactly")
    A = rescaled(samples.A, origins, np.ones_like(origins))
    return replace(samples, A=A, features=replace(samples.features, centres=origins))


def _standardised(samples: Samples, may_centre: bool, notes: list[str]) -> Samples:
    means, deviations = moments(samples.A)
    is_constant, is_sparse = deviations == 0, scipy.sparse.issparse(samples.A)
    is_centred_already = np.all(np.abs(means) <= _CENTRED_FEATURES * deviations)
    centre = (may_centre or is_centred_already) and not is_sparse
    centres, scales = means if centre else np.zeros_like(means), np.where(is_constant, 1.0, deviations)
    if centre:
        notes.append("features are centred and scaled to unit variance")
    else:
        reason = "they are sparse" if is_sparse else "no free intercept would absorb that"
        notes.append(f"features are scaled to unit variance, and not centred, as {reason}")
    if is_constant.any():
        names = ", ".join(np.array(samples.names)[is_constant][:_MOST_NAMED])
        notes.append(f"constant features, {is_constant.sum():,} in all, {'become zero' if centre else 'stay'}: {names}")

    def transformed(A: Matrix) -> Matrix:
        A = rescaled(A, centres, scales)
        if centre:
            A[:, is_constant] = 0  # what is left of them is rounding
        return A

    return replace(
        samples,
        A=transformed(samples.A),
        features=replace(samples.features, centres=centres, scales=scales),
        truth=None if samples.truth is None else (samples.truth.T * scales).T,
        test=samples.test and (transformed(samples.test[0]), samples.test[1]),
    )
