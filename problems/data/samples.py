"""Read samples A and targets b, hold out a test set, and standardise the features."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, Features, InputError, Matrix, Source
from optrun.problems.data.features import build_features
from optrun.problems.data.keys import SampleKeys, named_targets
from optrun.problems.data.scaling import large_offsets, means_and_deviations, scale_warnings, shift_and_scale
from optrun.problems.data.sources import Data, open_table, source_of
from optrun.problems.data.tables import feature_positions, target_positions
from optrun.problems.data.targets import LabelMode, convert_targets
from optrun.problems.linalg import by_columns
from optrun.problems.support.shared_keys import with_keys

Centring = Literal["free intercept", "if target is centred", "never", "always"]
"""When standardising may also centre the features. Centring gives an equivalent model if there is a free intercept, or
if the loss is least squares and the target is centred. "always" is for callers that want centring in any case."""

_MAX_FEATURES_NAMED = 5
# A target or a feature counts as centred if its mean is at most this fraction of its standard deviation.
_CENTRED_TARGET_TOLERANCE = 1e-3
_CENTRED_FEATURE_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Samples:
    """This holds the data of a linear model with n samples and p features.

    Attributes:
        A: The n × p matrix of features, dense or sparse.
        b: The targets, of shape (n,), or (n, k) for k targets or classes.
        features: The names of the features, and how each was centred and scaled.
        source: Where the data came from, or None if they were generated.
        truth: The x from which the targets were generated, if they were.
        test: The pair (A, b) of the rows that are held out, if there are any.
    """

    A: Matrix
    b: Array
    features: Features
    source: Source | None = None
    truth: Array | None = None
    test: tuple[Matrix, Array] | None = field(default=None, repr=False)

    @property
    def names(self) -> list[str]:
        """Return the name of each column of A."""
        return list(self.features.names)

    def with_remarks(self, notes: list[str], warnings: list[str]) -> "Samples":
        """Return the samples with more notes and warnings in their source. Generated samples are returned unchanged."""
        source = self.source
        if source is None:
            return self
        source = replace(source, notes=(*source.notes, *notes), warnings=(*source.warnings, *warnings))
        return replace(self, source=source)


def read_samples(path: Data, *, labels: bool | None = None, **keys: object) -> Samples:
    """Read samples as the packaged problems do, for a problem of your own.

    Args:
        path: A file, a named set, an array, a DataFrame, or a pair (A, b).
        labels: Whether b is converted to labels ±1. By default it is converted if the target is text, or if `positive`
            is given.
        keys: Any of the config keys with which `linear_model` reads its data, such as `target`, `drop` and
            `standardise`.

    Returns:
        An object with the matrix `A`, the targets `b`, and the `names` of the columns of A. Its `features` and `source`
        can be passed to `Problem`. Its `test` is the pair (A, b) that `test_fraction` held out, or None.

    Example:
        >>> problems.read_samples("diabetes").A.shape
        (442, 10)
    """
    # The caller's model is unknown, so standardising centres the features unless the caller passes intercept=False.
    centring = "never" if keys.get("intercept") is False else "always"
    return _read_samples(data=path, labels=labels, centring=centring, **keys)


@with_keys()
def _read_samples(keys: SampleKeys, *, labels: bool | None, centring: Centring) -> Samples:
    return prepare_samples(load_samples(keys, labels), keys, centring)


def load_samples(keys: SampleKeys, labels: LabelMode) -> Samples:
    """Return all the samples in `problem.data`, in their original units. `labels` says how the target is read."""
    if keys.correlation or keys.condition:
        raise InputError(
            "problem.correlation and problem.condition apply only to generated data. Remove them, or problem.data."
        )
    notes: list[str] = []
    warnings: list[str] = []
    table = open_table(keys.data, keys, notes)
    positions = target_positions(table, keys)
    quoted_names = ", ".join(repr(table.names[position]) for position in positions)
    if len(positions) > 1:
        notes.append(f"the targets are columns {quoted_names}")
    elif positions:
        notes.append(f"the target is column {quoted_names}" + ("" if named_targets(keys) else ", the last"))

    targets = table.targets or [table.column(position) for position in positions]
    A, names, targets = build_features(table, feature_positions(table, keys, positions), targets, keys, notes, warnings)
    b, target_names = convert_targets(targets, labels, keys, notes)
    A = by_columns(A)
    notes.insert(0, f"{A.shape[0]:,} samples × {A.shape[1]:,} features")
    source = source_of(keys.data, notes, A, b, warnings=tuple(warnings))
    return Samples(A, b, Features(tuple(names), targets=target_names), source)


def prepare_samples(samples: Samples, keys: SampleKeys, centring: Centring) -> Samples:
    """Hold out the test rows and standardise the features, as the keys ask. Only training rows determine the scales.

    With a free intercept and no standardising, a column that was read and is very far from zero is shifted instead.
    """
    notes: list[str] = []
    may_centre = centring != "never"
    if centring == "if target is centred":
        may_centre = _is_centred(samples.b)
    if centring == "free intercept" and samples.source and not keys.standardise:
        samples = _subtract_large_offsets(samples, notes)
    if keys.test_fraction:
        samples = _hold_out_test_rows(samples, keys, notes)
    if keys.standardise:
        return _standardise(samples, may_centre, notes).with_remarks(notes, [])
    warnings = scale_warnings(samples.A, samples.names, keys.intercept) if samples.source else []
    return samples.with_remarks(notes, warnings)


def _is_centred(b: Array) -> bool:
    return bool(np.all(abs(b.mean(axis=0)) <= _CENTRED_TARGET_TOLERANCE * b.std(axis=0)))


def _hold_out_test_rows(samples: Samples, keys: SampleKeys, notes: list[str]) -> Samples:
    """Move a random fraction of the rows from A and b to the test set."""
    n_samples = len(samples.b)
    n_test = round(keys.test_fraction * n_samples)
    if not 0 < n_test < n_samples:
        raise InputError(
            f"problem.test_fraction={keys.test_fraction} of {n_samples} samples leaves none for "
            f"{'training' if n_test else 'testing'}. Choose a fraction nearer to 0.5."
        )
    rng = np.random.default_rng([keys.seed, 1])  # a stream that is independent of the generated data
    is_test = rng.permutation(n_samples) < n_test
    notes.append(f"{n_test:,} random rows are held out for testing")

    def rows_of(mask: Array) -> tuple[Matrix, Array]:
        return by_columns(samples.A[np.flatnonzero(mask)]), samples.b[mask]

    A, b = rows_of(~is_test)
    return replace(samples, A=A, b=b, test=rows_of(is_test))


def _subtract_large_offsets(samples: Samples, notes: list[str]) -> Samples:
    """Shift each column that is very far from zero, such as a timestamp. A free intercept makes up for the shift."""
    offsets = large_offsets(samples.A)
    if not offsets.any():
        return samples
    for j in np.flatnonzero(offsets)[:_MAX_FEATURES_NAMED]:
        notes.append(f"{offsets[j]:.16g} is subtracted from {samples.names[j]!r}, which changes only the intercept")
    A = shift_and_scale(samples.A, offsets, np.ones_like(offsets))
    return replace(samples, A=A, features=replace(samples.features, centres=offsets))


def _standardise(samples: Samples, may_centre: bool, notes: list[str]) -> Samples:
    """Scale each feature to unit variance, and centre it if A is dense and may be centred or already is."""
    means, deviations = means_and_deviations(samples.A)
    is_constant = deviations == 0
    is_sparse = scipy.sparse.issparse(samples.A)
    is_centred_already = np.all(np.abs(means) <= _CENTRED_FEATURE_TOLERANCE * deviations)
    will_centre = (may_centre or is_centred_already) and not is_sparse
    centres = means if will_centre else np.zeros_like(means)
    scales = np.where(is_constant, 1.0, deviations)
    if will_centre:
        notes.append("features are centred and scaled to unit variance")
    else:
        reason = "they are sparse" if is_sparse else "that would change a model without a free intercept"
        notes.append(f"features are scaled to unit variance, and not centred, as {reason}")
    if is_constant.any():
        names = ", ".join(np.array(samples.names)[is_constant][:_MAX_FEATURES_NAMED])
        outcome = "become zero" if will_centre else "are unchanged"
        notes.append(f"constant features, {is_constant.sum():,} in all, {outcome}: {names}")

    def transform(A: Matrix) -> Matrix:
        A = shift_and_scale(A, centres, scales)
        if will_centre:
            A[:, is_constant] = 0  # subtracting the mean leaves only rounding errors there
        return A

    return replace(
        samples,
        A=transform(samples.A),
        features=replace(samples.features, centres=centres, scales=scales),
        truth=None if samples.truth is None else (samples.truth.T * scales).T,
        test=None if samples.test is None else (transform(samples.test[0]), samples.test[1]),
    )
