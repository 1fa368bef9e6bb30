"""Assemble the `Problem` of a linear model from its samples, its loss and the config keys of its regulariser.

The score of sample i is aᵢᵀx plus any intercept, and ρ is the weight of the regulariser.
"""

import copy
import math
from collections.abc import Callable

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import HasProjection, require
from optrun.problems.core import Array, InputError, Matrix, Regulariser
from optrun.problems.data.keys import SampleKeys
from optrun.problems.data.samples import Centring, Samples, load_samples, prepare_samples
from optrun.problems.instances import generators
from optrun.problems.instances.existence import require_minimiser
from optrun.problems.instances.penalties import PenaltyKeys, penalty, remarks
from optrun.problems.instances.starts import start_with_moderate_objective, usual_start
from optrun.problems.instances.weights import negative_gradient_at_zero
from optrun.problems.linalg import by_columns
from optrun.problems.losses.classification import Logistic
from optrun.problems.losses.counts import PhotonCounts
from optrun.problems.losses.registry import packaged_losses
from optrun.problems.losses.samples import SampleLoss
from optrun.problems.problem import Problem
from optrun.problems.regularisers.separable import L1, ElasticNet, Zero
from optrun.problems.sums.extensions import nonnegative, with_intercept, with_last_row
from optrun.problems.support.memo import reused

MakeLoss = Callable[[Matrix, Array], SampleLoss]


def samples_for_loss(keys: SampleKeys, response: generators.Response, loss_class: type[SampleLoss]) -> Samples:
    """Read or generate the samples, and prepare them for a loss. Jobs that differ only in ρ reuse the result."""

    def make_samples() -> Samples:
        if keys.data is None:
            samples = generators.generate(keys, response)
        else:
            samples = load_samples(keys, "classes" if loss_class.has_classes else loss_class.classifies)
        return prepare_samples(samples, keys, _centring(keys, loss_class))

    return reused("samples", make_samples)


def _centring(keys: SampleKeys, loss_class: type[SampleLoss]) -> Centring:
    """Return the condition under which standardising may subtract the mean from each feature."""
    if loss_class.needs_positive_scores:
        return "never"
    if keys.intercept:
        return "free intercept"  # an unpenalised intercept absorbs the shift
    may_centre = any(entry.centres_features and entry.loss_class is loss_class for entry in packaged_losses().values())
    return "if target is centred" if may_centre else "never"


def build_linear_model(
    samples: Samples, keys: SampleKeys, make_loss: MakeLoss, penalty_keys: PenaltyKeys, *, ridge_in_loss: bool = False
) -> Problem:
    """Return the problem of fitting a linear model to the samples.

    Args:
        samples: The data matrix and the targets.
        keys: The keys that describe the samples. They say whether the model has an intercept.
        make_loss: A function that makes the loss from a data matrix and targets.
        penalty_keys: The keys that describe the regulariser.
        ridge_in_loss: Whether a squared ℓ₂ penalty is moved into the loss, so that methods for smooth problems apply.
    """
    f = make_loss(samples.A, samples.b)
    _check_targets(f)
    shape = (samples.A.shape[1], *f.b.shape[1:])
    g, facts = penalty(penalty_keys, samples.names, shape, _gradient_for_rho_max(f, keys, penalty_keys))
    samples = samples.with_remarks(*remarks(penalty_keys, samples.features))
    x0 = usual_start(g, shape)
    initial_intercept, least_intercept = 0.0, -math.inf
    if f.needs_positive_scores:
        g, x0 = _with_positive_scores(f, g, penalty_keys, keys.intercept)
        initial_intercept = f.b.mean()
        if not f.b.all():  # the loss of a sample with the target 0 does not keep its score from becoming negative
            least_intercept = 0.0
    if isinstance(f, Logistic) and type(g) is L1:
        g = L1(np.full(shape, g.weights))  # one weight for each entry, or the problem's hash would change

    def loss_on(cache_name: str, A: Matrix, b: Array) -> SampleLoss:
        return make_loss(reused(cache_name, lambda: _with_ones_column(A)) if keys.intercept else A, b)

    f = loss_on("training", samples.A, samples.b)
    if ridge_in_loss and penalty_keys.regulariser == "squared_l2" and isinstance(g, ElasticNet):
        f = f.with_ridge(with_last_row(np.full(shape, g.l2), 0.0) if keys.intercept else g.l2)
        g = Zero()
    if keys.intercept:
        g = with_intercept(g, shape, least_intercept)
        x0 = with_last_row(x0, initial_intercept)
    require_minimiser(f, g, x0.shape)
    if not f.needs_positive_scores:
        x0 = start_with_moderate_objective(copy.copy(f), g, x0, keys.intercept)
    return Problem(
        f,
        g,
        x0,
        has_intercept=keys.intercept,
        pictures={} if samples.truth is None else {"true": samples.truth},
        facts=facts,
        source=samples.source,
        features=samples.features,
        test_loss=None if samples.test is None else loss_on("test", *samples.test),
    )


def _check_targets(f: SampleLoss) -> None:
    f.check_data()
    if f.classifies and not np.ptp(f.b, axis=0).all():
        raise InputError("The training rows are all of one class. Lower problem.test_fraction, or change the seed.")
    if f.has_classes and not f.b.any(axis=0).all():
        raise InputError("A class has no training row. Lower problem.test_fraction, or change the seed.")


def _gradient_for_rho_max(f: SampleLoss, keys: SampleKeys, penalty_keys: PenaltyKeys) -> Array | None:
    """Return the vector whose dual norm is ρ_max, the least ρ at which x = 0 is optimal; or None if it is unknown."""
    needs_l1_rho_max = penalty_keys.regulariser in ("l1", "elastic_net") and penalty_keys.rho_ratio is not None
    # A nonsmooth loss has many subgradients at 0. For ℓ₁, ρ_max is the least max-norm of any of them.
    gradient = negative_gradient_at_zero(f, keys.intercept, minimise_max_norm=needs_l1_rho_max)
    if gradient is not None and f.needs_positive_scores:
        return np.maximum(gradient, 0)  # the constraint x ≥ 0 holds the other entries at zero
    return gradient


def _with_positive_scores(
    f: SampleLoss, g: Regulariser, keys: PenaltyKeys, has_intercept: bool
) -> tuple[Regulariser, Array]:
    """Return g with the constraint x ≥ 0, and a starting point at which aᵢᵀx has the scale of the targets."""
    n_features = f.A.shape[1]
    row_sums = f.A @ np.ones(n_features)
    names = (f"loss={name}" for name, entry in packaged_losses().items() if isinstance(f, entry.loss_class))
    name = next(names, type(f).__name__)
    if f.b.ndim > 1:
        raise InputError(f"{name} takes one target.")
    if f.A.min() < 0:
        raise InputError(f"{name} needs A ≥ 0, and A holds {f.A.min():g}. loss=poisson takes any A.")
    if isinstance(f, PhotonCounts) and not has_intercept and (f.b[row_sums == 0] > 0).any():
        raise InputError(
            "A sample has a positive count and only zero features, so F is infinite. Set problem.intercept=true."
        )
    if not isinstance(keys.regulariser, str) or keys.regulariser.startswith(("nuclear", "fused")):
        raise InputError(
            f"{name} adds the constraint x ≥ 0, and the prox of this regulariser with that constraint is not known. "
            "Choose another problem.regulariser."
        )
    if "box" in keys.regulariser and keys.upper <= 0:
        raise InputError(f"{name} needs x ≥ 0, so problem.upper must be above 0.")
    g = nonnegative(g, n_features)
    x0 = np.full(n_features, (f.b.mean() or 1.0) / (row_sums.mean() or 1.0))
    return g, require(g, HasProjection).project(x0)


def _with_ones_column(A: Matrix) -> Matrix:
    ones = np.ones((A.shape[0], 1))
    if scipy.sparse.issparse(A):
        return by_columns(scipy.sparse.hstack([A, by_columns(scipy.sparse.csc_array(ones))], format="csc"))
    return np.vstack([A.T, ones.T]).T  # stored by columns, with no second copy
