"""These problems fit a linear model: they minimise a loss of the scores Ax, plus a regulariser g(x).

`linear_model` combines any loss with any regulariser. The lasso and the others are special cases of it, with their own
defaults. Row i of the data matrix A is aᵢᵀ, its target is bᵢ, and c is the intercept.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np

from optrun.problems.core import InputError, Matrix
from optrun.problems.data.keys import SampleKeys
from optrun.problems.instances import generators
from optrun.problems.instances.generators import NoiseKeys
from optrun.problems.instances.given_start import problem_with_keys
from optrun.problems.instances.linear_assembly import MakeLoss, build_linear_model, samples_for_loss
from optrun.problems.instances.penalties import PenaltyKeys
from optrun.problems.instances.weights import RhoKeys, choose_rho
from optrun.problems.linalg import dense, squared_spectral_norm
from optrun.problems.losses.classification import Logistic
from optrun.problems.losses.least_squares import LeastSquares
from optrun.problems.losses.piecewise_linear import AbsoluteDeviation
from optrun.problems.losses.registry import packaged_losses
from optrun.problems.losses.samples import SampleLoss, TargetKind
from optrun.problems.problem import Problem
from optrun.problems.support.parameters import AtLeastTwo, Positive, ProperFraction
from optrun.problems.support.unused_keys import Keys

if TYPE_CHECKING:
    LossName: TypeAlias = str
else:
    LossName = Literal[tuple(packaged_losses())]  # config values are checked against this annotation

_MAX_SIZE_FOR_EIGENVALUES = 3000  # if both sides of A are longer, the largest eigenvalue of AᵀA is only estimated


@dataclass(frozen=True, kw_only=True)
class LossKeys(Keys):
    """These config keys choose the loss of a linear model.

    Args:
        loss: The loss φ: {names}. In Python it may also be a subclass of `SampleLoss`.
        loss_width: The size of residual at which the `huber` loss changes from quadratic to linear.
        quantile: The quantile of b that the `quantile` loss predicts.
        classes: The number of classes in generated data, for `multinomial`.
    """

    loss: LossName = "least_squares"
    loss_width: Positive = 1.0
    quantile: ProperFraction = 0.5
    classes: AtLeastTwo = 3


LossKeys.__doc__ = str(LossKeys.__doc__).format(names=", ".join(f"`{name}`" for name in packaged_losses()))


@problem_with_keys(n=500, p=50, intercept=True, rho=0.01)
def linear_model(keys: SampleKeys, g: PenaltyKeys, f: LossKeys, errors: NoiseKeys) -> Problem:
    """Minimise (1/n) Σᵢ φ(aᵢᵀx + c, bᵢ) + g(x), for any loss φ and any regulariser g.

    Example:
        >>> problems.linear_model(data="diabetes", loss="huber", regulariser="group_l1").x0.shape
        (11,)
    """
    make_loss = _loss_maker(f)
    loss_class = make_loss.func if isinstance(make_loss, partial) else make_loss
    if not (isinstance(loss_class, type) and issubclass(loss_class, SampleLoss)):
        raise InputError(
            "problem.loss must be a name, or a subclass of SampleLoss: the class itself, and not an instance of it."
        )
    samples = samples_for_loss(keys, _target_generator(loss_class, keys, f, errors), loss_class)
    # If this is true, a squared ℓ₂ penalty is moved from g into the loss, so that methods for smooth problems apply.
    ridge_in_loss = loss_class.smooth and not loss_class.needs_positive_scores
    return build_linear_model(samples, keys, make_loss, g, ridge_in_loss=ridge_in_loss)


def _loss_maker(keys: LossKeys) -> MakeLoss:
    """Return a function that makes the chosen loss from A and b."""
    if not isinstance(keys.loss, str):
        return keys.loss
    entry = packaged_losses()[keys.loss]
    arguments = {argument: getattr(keys, key) for argument, key in entry.keys.items()}
    return partial(entry.loss_class, mean=True, **arguments)


def _target_generator(
    loss_class: type[SampleLoss], keys: SampleKeys, loss_keys: LossKeys, errors: NoiseKeys
) -> generators.Response:
    """Return the function that generates targets of the kind that the loss models."""
    if loss_class.has_classes and keys.data is None:
        return generators.in_classes(loss_keys.classes)
    if loss_class.classifies:
        return generators.labels
    by_kind: dict[TargetKind, generators.Response] = {
        "real": generators.with_noise(errors),
        "counts": generators.log_linear_counts,
        "photon counts": generators.photon_counts,
        "positive": generators.positive_with_noise(errors),
    }
    return by_kind[loss_class.generated_targets]


@problem_with_keys(n=750, p=2000, noise=1e-3)
def lasso(keys: SampleKeys, errors: NoiseKeys, weight: RhoKeys) -> Problem:
    """Minimise ½‖Ax − b‖² + ρ‖x‖₁.

    Example:
        >>> problems.lasso(n=50, p=200, rho_ratio=0.1).x0.shape
        (200,)
    """
    samples = samples_for_loss(keys, generators.with_noise(errors), LeastSquares)
    return build_linear_model(samples, keys, LeastSquares, PenaltyKeys(**vars(weight)))


@problem_with_keys(n=500, p=2000, noise=1e-3, rho=0.0)
def ridge(keys: SampleKeys, errors: NoiseKeys, weight: RhoKeys) -> Problem:
    """Minimise ½‖Ax − b‖² + (ρ/2)‖x‖². Both terms are in the loss, so methods for smooth problems apply.

    Args:
        rho_ratio: ρ as a fraction of the largest eigenvalue of AᵀA. If it is given, `rho` is ignored.

    Example:
        >>> problems.ridge(n=50, p=20, condition=100).x0.shape
        (20,)
    """
    samples = samples_for_loss(keys, generators.with_noise(errors), LeastSquares)
    eigenvalue = _largest_gram_eigenvalue(samples.A) if weight.rho_ratio else 0.0
    g = PenaltyKeys(regulariser="squared_l2", rho=choose_rho(weight, eigenvalue)["rho"])
    return build_linear_model(samples, keys, LeastSquares, g, ridge_in_loss=True)


def _largest_gram_eigenvalue(A: Matrix) -> float:
    """Return the largest eigenvalue of AᵀA, or an upper estimate of it if A is large."""
    wide = A if A.shape[0] <= A.shape[1] else A.T
    if wide.shape[0] > _MAX_SIZE_FOR_EIGENVALUES:
        return squared_spectral_norm(wide)
    return np.linalg.eigvalsh(dense(wide @ wide.T))[-1]


@problem_with_keys(n=80, p=144, regulariser="elastic_net", rho=5.0)
def least_squares(keys: SampleKeys, g: PenaltyKeys, errors: NoiseKeys) -> Problem:
    """Minimise ½‖Ax − b‖² + g(x), for any regulariser g.

    Example:
        >>> problems.least_squares(n=50, p=20, regulariser="nonnegative").x0.shape
        (20,)
    """
    return build_linear_model(
        samples_for_loss(keys, generators.with_noise(errors), LeastSquares), keys, LeastSquares, g
    )


@problem_with_keys(n=1000, p=500, intercept=True, rho=0.01)
def logistic(keys: SampleKeys, weight: RhoKeys) -> Problem:
    """Minimise (1/n) Σᵢ log(1 + exp(−bᵢ(aᵢᵀx + c))) + ρ‖x‖₁. The intercept c is not penalised.

    Example:
        >>> problems.logistic(n=100, p=20, rho=0.01).x0.shape
        (21,)
    """
    samples = samples_for_loss(keys, generators.labels, Logistic)
    return build_linear_model(samples, keys, Logistic, PenaltyKeys(**vars(weight)))


@problem_with_keys(n=100, p=200)
def simplex(keys: SampleKeys, errors: NoiseKeys, *, loss: Literal["least_squares", "l1"] = "least_squares") -> Problem:
    """Minimise ½‖Ax − b‖² or ‖Ax − b‖₁ over the probability simplex, starting from its centre.

    Args:
        loss: Either `least_squares`, or `l1` for ‖Ax − b‖₁.

    Example:
        >>> problems.simplex(n=20, p=50, loss="l1").x0.shape
        (50,)
    """
    loss_class = LeastSquares if loss == "least_squares" else AbsoluteDeviation
    samples = samples_for_loss(keys, generators.with_noise(errors, on_simplex=True), loss_class)
    return replace(build_linear_model(samples, keys, loss_class, PenaltyKeys(regulariser="simplex")), facts={})
