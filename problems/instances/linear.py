"""Linear models: data × loss × regulariser. The lasso and the others are presets of one construction."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, InputError, Matrix
from optrun.problems.data.keys import SampleKeys
from optrun.problems.data.samples import Centring, Samples, load_samples, prepare_samples
from optrun.problems.instances import generators
from optrun.problems.instances.existence import require_minimiser
from optrun.problems.instances.generators import NoiseKeys
from optrun.problems.instances.given_start import problem_with_keys
from optrun.problems.instances.penalties import PenaltyKeys, penalty, remarks
from optrun.problems.instances.starts import sensible_start, usual_start
from optrun.problems.instances.weights import RhoKeys, choose_rho, pull_at_zero
from optrun.problems.linalg import by_columns, dense, squared_spectral_norm
from optrun.problems.losses import kinked
from optrun.problems.losses import linear_models as losses
from optrun.problems.losses.counts import PhotonCounts, PoissonLoss
from optrun.problems.losses.divergence import KullbackLeibler
from optrun.problems.losses.samples import SampleLoss
from optrun.problems.losses.soft_maxima import Multinomial
from optrun.problems.losses.square_root import SquareRoot
from optrun.problems.problem import Problem
from optrun.problems.regularisers.separable import L1, ElasticNet, Zero
from optrun.problems.sums.extensions import nonnegative, with_intercept, with_last_row
from optrun.problems.support.memo import reused
from optrun.problems.support.parameters import AtLeastTwo, Positive, ProperFraction
from optrun.problems.support.unused_keys import Keys

LossName = Literal[
    "least_squares",
    "huber",
    "quantile",
    "logistic",
    "hinge",
    "squared_hinge",
    "poisson",
    "poisson_linear",
    "multinomial",
    "square_root",
    "kl",
]
MakeLoss = Callable[[Matrix, Array], SampleLoss]

_PLAIN_LOSSES: dict[str, MakeLoss] = {
    "least_squares": partial(losses.LeastSquares, mean=True),
    "logistic": losses.Logistic,
    "hinge": kinked.Hinge,
    "squared_hinge": losses.SquaredHinge,
    "poisson": PoissonLoss,
    "poisson_linear": PhotonCounts,
    "multinomial": Multinomial,
    "square_root": SquareRoot,
    "kl": KullbackLeibler,
}


@dataclass(frozen=True, kw_only=True)
class LossKeys(Keys):
    """The loss of a linear model.

    Args:
        loss: The function φ: `least_squares`, `huber`, `quantile`, `square_root`, `logistic`, `hinge`, `squared_hinge`,
            `multinomial`, `poisson`, `poisson_linear` or `kl`. In Python it may also be a subclass of `SampleLoss`.
        loss_width: The residual at which the `huber` loss turns from a square into a line.
        quantile: The quantile of b that the `quantile` loss is to predict.
        classes: The number of generated classes, for `multinomial`.
    """

    loss: LossName = "least_squares"
    loss_width: Positive = 1.0
    quantile: ProperFraction = 0.5
    classes: AtLeastTwo = 3


@problem_with_keys(n=500, p=50, intercept=True, rho=0.01)
def linear_model(keys: SampleKeys, g: PenaltyKeys, f: LossKeys, errors: NoiseKeys) -> Problem:
    """(1/n) Σ φ(aᵢᵀx + c, bᵢ) + g(x): any loss with any regulariser.

    Example:
        >>> problems.linear_model(data="diabetes", loss="huber", regulariser="group_l1").x0.shape
        (11,)
    """
    make = _loss_maker(f)
    kind = getattr(make, "func", make)
    if not (isinstance(kind, type) and issubclass(kind, SampleLoss)):
        raise InputError(
            "problem.loss must be a name, or a subclass of SampleLoss: the class, and not an object of it."
        )
    responses: dict[type, generators.Response] = {
        PoissonLoss: generators.log_linear_counts,
        PhotonCounts: generators.photon_counts,
        KullbackLeibler: generators.positive_with_noise(errors),
    }
    response = generators.labels if kind.classifies else responses.get(kind, generators.with_noise(errors))
    if kind.has_classes and keys.data is None:
        response = generators.in_classes(f.classes)
    samples = _samples(keys, response, kind)
    return _model(samples, keys, make, g, smooth_ridge=kind.smooth and not kind.needs_positive_scores)


def _loss_maker(keys: LossKeys) -> MakeLoss:
    if not isinstance(keys.loss, str):
        return keys.loss
    if keys.loss == "huber":
        return partial(losses.HuberLoss, width=keys.loss_width)
    if keys.loss == "quantile":
        return partial(kinked.Quantile, quantile=keys.quantile)
    return _PLAIN_LOSSES[keys.loss]


@problem_with_keys(n=750, p=2000, noise=1e-3)
def lasso(keys: SampleKeys, errors: NoiseKeys, weight: RhoKeys) -> Problem:
    """½‖Ax − b‖² + ρ‖x‖₁.

    Example:
        >>> problems.lasso(n=50, p=200, rho_ratio=0.1).x0.shape
        (200,)
    """
    samples = _samples(keys, generators.with_noise(errors), losses.LeastSquares)
    return _model(samples, keys, losses.LeastSquares, PenaltyKeys(**vars(weight)))


@problem_with_keys(n=500, p=2000, noise=1e-3, rho=0.0)
def ridge(keys: SampleKeys, errors: NoiseKeys, weight: RhoKeys) -> Problem:
    """½‖Ax − b‖² + (ρ/2)‖x‖², all of it in the loss, so that methods for smooth problems fit.

    Args:
        rho_ratio: ρ as a share of the greatest eigenvalue of AᵀA, as no ρ makes x zero. It wins over `rho`.

    Example:
        >>> problems.ridge(n=50, p=20, condition=100).x0.shape
        (20,)
    """
    samples, largest = _samples(keys, generators.with_noise(errors), losses.LeastSquares), 0.0
    if weight.rho_ratio:
        A = samples.A if samples.A.shape[0] <= samples.A.shape[1] else samples.A.T
        largest = np.linalg.eigvalsh(dense(A @ A.T))[-1] if A.shape[0] <= 3000 else squared_spectral_norm(A)
    g = PenaltyKeys(regulariser="squared_l2", rho=choose_rho(weight, largest)["rho"])
    return _model(samples, keys, losses.LeastSquares, g, smooth_ridge=True)


@problem_with_keys(n=80, p=144, regulariser="elastic_net", rho=5.0)
def least_squares(keys: SampleKeys, g: PenaltyKeys, errors: NoiseKeys) -> Problem:
    """½‖Ax − b‖² + g(x), with any regulariser.

    Example:
        >>> problems.least_squares(n=50, p=20, regulariser="nonnegative").x0.shape
        (20,)
    """
    return _model(_samples(keys, generators.with_noise(errors), losses.LeastSquares), keys, losses.LeastSquares, g)


@problem_with_keys(n=1000, p=500, intercept=True, rho=0.01)
def logistic(keys: SampleKeys, weight: RhoKeys) -> Problem:
    """(1/n) Σ log(1 + exp(−bᵢ(aᵢᵀx + c))) + ρ‖x‖₁, with the intercept c free.

    Example:
        >>> problems.logistic(n=100, p=20, rho=0.01).x0.shape
        (21,)
    """
    samples = _samples(keys, generators.labels, losses.Logistic)
    return _model(samples, keys, losses.Logistic, PenaltyKeys(**vars(weight)))


@problem_with_keys(n=100, p=200)
def simplex(keys: SampleKeys, errors: NoiseKeys, *, loss: Literal["least_squares", "l1"] = "least_squares") -> Problem:
    """½‖Ax − b‖² or ‖Ax − b‖₁ over the unit simplex, from its centre.

    Args:
        loss: Either `least_squares`, or `l1` for ‖Ax − b‖₁.

    Example:
        >>> problems.simplex(n=20, p=50, loss="l1").x0.shape
        (50,)
    """
    kind = losses.LeastSquares if loss == "least_squares" else kinked.AbsoluteDeviation
    samples = _samples(keys, generators.with_noise(errors, on_simplex=True), kind)
    return replace(_model(samples, keys, kind, PenaltyKeys(regulariser="simplex")), facts={})


def _samples(keys: SampleKeys, response: generators.Response, kind: type[SampleLoss]) -> Samples:
    labels: Any = "classes" if kind.has_classes else kind.classifies
    make = partial(generators.generate, keys, response) if keys.data is None else partial(load_samples, keys, labels)
    return reused("samples", lambda: prepare_samples(make(), keys, _centring(keys, kind)))


def _centring(keys: SampleKeys, kind: type[SampleLoss]) -> Centring:
    if kind.needs_positive_scores:
        return "never"
    if keys.intercept:
        return "free intercept"
    return "if target is centred" if kind in (losses.LeastSquares, SquareRoot) else "never"


def _model(
    samples: Samples, keys: SampleKeys, make: MakeLoss, penalty_keys: PenaltyKeys, *, smooth_ridge: bool = False
) -> Problem:
    """With `smooth_ridge`, a squared ℓ₂ penalty becomes part of f, so that methods for smooth problems fit."""
    p, f = samples.A.shape[1], make(samples.A, samples.b)
    f.check_data()
    if f.classifies and not np.ptp(f.b, axis=0).all():
        raise InputError("The training rows are all of one class. Lower problem.test_fraction, or change the seed.")
    if f.has_classes and not f.b.any(axis=0).all():
        raise InputError("A class has no training row. Lower problem.test_fraction, or change the seed.")
    shape, is_positive = (p, *f.b.shape[1:]), f.needs_positive_scores
    is_l1 = penalty_keys.regulariser in ("l1", "elastic_net")
    pull = pull_at_zero(f, keys.intercept, least=is_l1 and penalty_keys.rho_ratio is not None)
    g, facts = penalty(
        penalty_keys, samples.names, shape, np.maximum(pull, 0) if is_positive and pull is not None else pull
    )
    samples = samples.with_remarks(*remarks(penalty_keys, samples.features))
    least, x0 = -math.inf, usual_start(g, shape)
    if is_positive:
        g, x0, least = _for_positive_scores(f, g, penalty_keys, keys.intercept)
    if isinstance(f, losses.Logistic) and type(g) is L1:
        g = L1(np.full(shape, g.weights))  # as stored runs have it in their fingerprints

    def loss_on(rows: str, A: Matrix, b: Array) -> SampleLoss:
        return make(reused(rows, lambda: _with_ones_column(A)) if keys.intercept else A, b)

    f = loss_on("training", samples.A, samples.b)
    if smooth_ridge and penalty_keys.regulariser == "squared_l2" and isinstance(g, ElasticNet):
        f, g = f.with_ridge(with_last_row(np.full(shape, g.l2), 0.0) if keys.intercept else g.l2), Zero()
    if keys.intercept:
        g, x0 = with_intercept(g, shape, least), with_last_row(x0, f.b.mean() if is_positive else 0.0)
    require_minimiser(f, g, x0.shape)
    return Problem(
        f,
        g,
        x0 if is_positive else sensible_start(copy.copy(f), g, x0, keys.intercept),
        has_intercept=keys.intercept,
        pictures={} if samples.truth is None else {"true": samples.truth},
        facts=facts,
        source=samples.source,
        features=samples.features,
        test_loss=samples.test and loss_on("test", *samples.test),
    )


def _for_positive_scores(f: SampleLoss, g: Any, keys: PenaltyKeys, has_intercept: bool) -> tuple[Any, Array, float]:
    """g with x ≥ 0, a start at which every rate is positive, and the least intercept."""
    p, totals = f.A.shape[1], f.A @ np.ones(f.A.shape[1])
    is_counts = isinstance(f, PhotonCounts)
    name = "loss=poisson_linear" if is_counts else "loss=kl" if isinstance(f, KullbackLeibler) else type(f).__name__
    if f.b.ndim > 1:
        raise InputError(f"{name} takes one target.")
    if f.A.min() < 0:
        raise InputError(f"{name} needs A ≥ 0, and A holds {f.A.min():g}. loss=poisson takes any A.")
    if is_counts and not has_intercept and (f.b[totals == 0] > 0).any():
        raise InputError("A sample has counts and no features, so F is infinite. Set problem.intercept=true.")
    if not isinstance(keys.regulariser, str) or keys.regulariser.startswith(("nuclear", "fused")):
        raise InputError(f"{name} adds x ≥ 0 to g, and the prox of that sum is not known for this g.")
    if "box" in keys.regulariser and keys.upper <= 0:
        raise InputError(f"{name} needs x ≥ 0, so problem.upper must be above 0.")
    g, x0 = nonnegative(g, p), np.full(p, (f.b.mean() or 1.0) / (totals.mean() or 1.0))
    # Nothing but its sign keeps a free intercept from making the rate of a sample without counts negative.
    return g, g.project(x0), -math.inf if f.b.all() else 0.0


def _with_ones_column(A: Matrix) -> Matrix:
    ones = np.ones((A.shape[0], 1))
    if scipy.sparse.issparse(A):
        return by_columns(scipy.sparse.hstack([A, by_columns(scipy.sparse.csc_array(ones))], format="csc"))
    return np.vstack([A.T, ones.T]).T
