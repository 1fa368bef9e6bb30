"""Samples and their targets: read, split into training and test rows, and standardised."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse

from optrun.problems.checking import with_keys
from optrun.problems.core import Array, Features, InputError, Matrix, Source
from optrun.problems.data.keys import SampleKeys
from optrun.problems.data.selection import Table, chosen_positions, features
from optrun.problems.data.sources import open_table, source_of
from optrun.problems.linalg import by_columns, dense

_SPREAD_OF_SCALES, _OFFSET = 100, 10  # beyond these, gradient steps are ten thousand or a hundred times too short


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


def read_samples(path: Any, *, labels: bool | None = None, **keys: Any) -> Samples:
    """Read a file, a named set, an array, a DataFrame or (A, b), with the keys that a problem has for its data.

    With `labels` b is ±1. By default it is so where the target is text, or `positive` is given.
    """
    return _read_samples(data=path, labels=labels, **keys)


@with_keys()
def _read_samples(keys: SampleKeys, *, labels: bool | None) -> Samples:
    return prepared(load(keys, labels), keys)


def load(keys: SampleKeys, labels: bool | None) -> Samples:
    if keys.correlation or keys.condition:
        raise InputError("problem.correlation and problem.condition shape generated data, and problem.data is given.")
    notes: list[str] = []
    warnings: list[str] = []
    table = open_table(keys.data, keys, notes)
    position = _target_position(table, keys, notes)
    target: Any = table.target if position is None else table.column(position)
    A, names, target = features(table, chosen_positions(table, keys, position), target, keys, notes, warnings)
    if labels or keys.positive is not None or (labels is None and target.levels):
        b = target.signs(keys.positive, notes)
    elif {level.casefold() for level in target.levels} == {"false", "true"}:
        b = (target.signs(None, []) + 1) / 2
    else:
        b = target.numbers(" Name the target with problem.target; for classes use a loss such as logistic.")
    A = by_columns(A)
    notes.insert(0, f"{A.shape[0]:,} samples × {A.shape[1]:,} features")
    return Samples(A, b, Features(tuple(names)), source_of(keys.data, notes, A, b, warnings=tuple(warnings)))


def _target_position(table: Table, keys: SampleKeys, notes: list[str]) -> int | None:
    if table.target is not None:
        if keys.target is not None:
            raise InputError(f"problem.target does not apply to {table.origin}, whose target is {table.target}.")
        return None
    if len(table.names) < 2:
        raise InputError(f"{table.origin} has one column. It needs a target and at least one feature.")
    dropped = {table.position(each, "drop") for each in keys.drop or () if each not in table.index}
    last = max(set(range(len(table.names))) - dropped, default=0)
    position = last if keys.target is None else table.position(keys.target, "target")
    notes.append(f"the target is column {table.names[position]!r}" + ", the last" * (keys.target is None))
    return position


def prepared(samples: Samples, keys: SampleKeys, *, centre: bool = True) -> Samples:
    """With the test rows held out, and standardised by the training rows alone."""
    notes: list[str] = []
    warnings: list[str] = []
    if keys.test_fraction:
        samples = _split(samples, keys, notes)
    if keys.standardise:
        samples = _standardised(samples, centre and not scipy.sparse.issparse(samples.A), notes)
    elif samples.source:
        warnings += _scale_warnings(samples, keys.intercept)
    if not (source := samples.source):
        return samples
    return replace(
        samples, source=replace(source, notes=(*source.notes, *notes), warnings=(*source.warnings, *warnings))
    )


def _split(samples: Samples, keys: SampleKeys, notes: list[str]) -> Samples:
    count = len(samples.b)
    if not 0 < (held := round(keys.test_fraction * count)) < count:
        raise InputError(f"problem.test_fraction={keys.test_fraction} of {count} samples leaves none on one side.")
    is_test = np.random.default_rng([keys.seed, 1]).permutation(count) < held
    notes.append(f"{held:,} rows are held out at random, by the seed")
    (A, b), test = ((by_columns(samples.A[np.flatnonzero(rows)]), samples.b[rows]) for rows in (~is_test, is_test))
    return replace(samples, A=A, b=b, test=test)


def moments(A: Matrix) -> tuple[Array, Array]:
    """The mean and the standard deviation (divisor n) of each column; exactly 0 for a constant one."""
    means, deviations = np.empty((2, A.shape[1]))
    width = max(1, 2**20 * A.shape[1] // max(A.size, 1))
    for start in range(0, A.shape[1], width):  # in blocks, so that no copy of A is made
        block, place = A[:, start : start + width], slice(start, start + width)
        means[place] = mean = block.mean(axis=0)
        if scipy.sparse.issparse(block):
            stored = np.diff(block.indptr)
            owners = np.repeat(np.arange(len(mean)), stored)
            squares = np.bincount(owners, (block.data - mean[owners]) ** 2, len(mean)) + (A.shape[0] - stored) * mean**2
        else:
            squares = np.sum((block - mean) ** 2, axis=0)
        deviations[place] = np.sqrt(squares / A.shape[0]) * np.ravel(
            dense(block.max(axis=0)) > dense(block.min(axis=0))
        )
    return means, deviations


def _standardised(samples: Samples, centre: bool, notes: list[str]) -> Samples:
    means, deviations = moments(samples.A)
    centres, scales = means * centre, np.where(deviations > 0, deviations, 1.0)
    notes.append("features are " + "centred and " * centre + "scaled to unit variance")
    if not deviations.all():
        constant = ", ".join(np.array(samples.names)[deviations == 0][:5])
        notes.append(
            f"constant features, {np.sum(deviations == 0):,} in all, {'become zero' if centre else 'stay'}: {constant}"
        )

    def transformed(A: Matrix) -> Matrix:
        if not scipy.sparse.issparse(A):
            A = (A - centres) / scales
            A[:, (deviations == 0) & centre] = 0  # the mean of equal numbers can miss them by a rounding
            return A
        entries = np.repeat(scales, np.diff(A.indptr))
        return scipy.sparse.csc_array((np.divide(A.data, entries, out=entries), A.indices, A.indptr), A.shape)

    return replace(
        samples,
        A=transformed(samples.A),
        features=replace(samples.features, centres=centres, scales=scales),
        truth=None if samples.truth is None else samples.truth * scales,
        test=samples.test and (transformed(samples.test[0]), samples.test[1]),
    )


def _scale_warnings(samples: Samples, has_intercept: bool) -> list[str]:
    A, names = samples.A, [*map(repr, samples.names), *["the intercept"] * has_intercept]
    sizes = np.maximum(dense(A.max(axis=0)), -dense(A.min(axis=0))).ravel()
    sizes = np.append(np.where(sizes > 0, sizes, np.nan), [1.0] * has_intercept)
    means, deviations = moments(A)
    offsets = np.divide(np.abs(means), deviations, out=np.zeros_like(means), where=deviations > 0)
    if deviations.any() and (spread := np.nanmax(sizes) / np.nanmin(sizes)) >= _SPREAD_OF_SCALES:
        largest, least = names[np.nanargmax(sizes)], names[np.nanargmin(sizes)]
        fault = f"{largest} is {float(f'{spread:.2g}'):,g} times the size of {least}"
    elif len(names) > 1 and offsets.max() >= _OFFSET:
        fault = f"the mean of {names[offsets.argmax()]} is {offsets.max():,.0f} times its standard deviation"
    else:
        return []
    return [
        f"the columns are badly scaled or uncentred: {fault}. Gradient methods will crawl; see problem.standardise=true"
    ]
