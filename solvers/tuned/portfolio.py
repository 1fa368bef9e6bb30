"""The portfolio of solver=auto: one row for each method, with when it applies and its estimated cost.

The problem is min f(x) + g(x). `selection.py` explains the columns, `traits.py` the properties that the rows test, and
`work.py` the unit of cost. To remove a method, delete its row, its own file and any helper here that only it uses.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from optrun.problems.capabilities import (
    HasLipschitz,
    IsFactorisation,
    LinearModel,
    is_finite_everywhere,
    require,
    supports,
)
from optrun.problems.problem import Problem, is_linear_model
from optrun.solvers import structures
from optrun.solvers.core import Iterate, unmet_need
from optrun.solvers.factorisation import Alternating
from optrun.solvers.first_order.bundle import ProximalBundle
from optrun.solvers.first_order.coordinate_descent import CoordinateDescent
from optrun.solvers.first_order.dual_coordinate import DualCoordinateAscent
from optrun.solvers.first_order.proximal_gradient import ProximalGradient
from optrun.solvers.newton.plain import NewtonRaphson
from optrun.solvers.tuned import (
    admm,
    augmented_lagrangian,
    conjugate_gradients,
    gradients,
    graphical,
    halpern,
    imaging,
    woodbury_newton,
    work,
)
from optrun.solvers.tuned.equilibration import with_scaled_matrix, with_scaled_variables
from optrun.solvers.tuned.fully_corrective import fully_corrective_iterates
from optrun.solvers.tuned.interior import method as interior_point
from optrun.solvers.tuned.lasso import lasso_iterates
from optrun.solvers.tuned.least_squares import least_squares_iterates
from optrun.solvers.tuned.multipliers import method as multipliers
from optrun.solvers.tuned.proximal_newton import proximal_newton_iterates
from optrun.solvers.tuned.selection import Method, Tier
from optrun.solvers.tuned.traits import Traits
from optrun.solvers.tuned.working_hessian import CHEAP_HESSIAN

_FIRST_ORDER_PRODUCTS = 50  # the number of products with the data matrix that a first-order method typically needs
_INITIAL_PHASE_FRACTION = 0.3  # of `_first_order_cost`: the cost assigned to "initial coordinate descent"
_WORKING_SET_PASSES = 2500  # elementwise operations on x, in a typical eight outer iterations with their sweeps
_RANDOM_ACCESS_PASSES = 60  # over the samples: the extra cost of visiting them in random order for one epoch
_PASSES_PER_HALS_COLUMN = 12  # elementwise operations, to update one column of each factor
_SEPARABLE_SAMPLES_PER_VARIABLE = 3  # with fewer samples than this, two classes are often linearly separable


def _never_interrupted(traits: Traits) -> float:
    return math.inf


def _first_order_cost(traits: Traits) -> float:
    return _FIRST_ORDER_PRODUCTS * traits.product_cost


def _dual_ascent_applies(traits: Traits) -> bool:
    """Return whether dual coordinate ascent is possible, and the dual has fewer variables or f is not smooth."""
    if not is_linear_model(traits.problem):
        return False
    return (traits.is_wide or not traits.is_smooth) and not unmet_need(DualCoordinateAscent(), traits.problem)


def _dual_ascent_iterates(problem: Problem) -> Iterator[Iterate]:
    f = require(problem.loss, LinearModel)
    epoch_cost = work.of_vector_operations(_RANDOM_ACCESS_PASSES, len(f.b)) + work.of_costliest_product(problem)
    return work.charged_per_iterate(epoch_cost, DualCoordinateAscent().iterate(problem))


def _hals_iterates(problem: Problem) -> Iterator[Iterate]:
    rank = problem.x0.shape[1]
    products = (1 + rank) * work.of_matrix_product(require(problem.loss, IsFactorisation).product())
    updates = work.of_vector_operations(_PASSES_PER_HALS_COLUMN * rank, len(problem.x0))
    return work.charged_per_iterate(products + updates, Alternating("hals").iterate(problem))


def _is_lasso(traits: Traits) -> bool:
    if not (traits.is_separable_model and traits.is_least_squares):
        return False
    weights = structures.plain_l1_weights(traits.problem)
    return weights is not None and bool(weights.any())


def _is_ordinary_least_squares(traits: Traits) -> bool:
    if not (traits.is_separable_model and traits.is_least_squares):
        return False
    return traits.is_unregularised and not np.any(traits.model.ridge_weights)


def _needs_initial_phase(traits: Traits) -> bool:
    """Return whether the problem is least squares with bounds, and its Hessian costs more than an initial phase.

    Bounds alone may leave most variables free, and a Hessian in all of them pays only if the columns are correlated.
    """
    if not (traits.is_least_squares and traits.is_model_without_l1 and traits.has_constraint):
        return False
    return work.of_gram_matrix(traits.model.A) > max(CHEAP_HESSIAN, _initial_phase_cost(traits))


def _initial_phase_cost(traits: Traits) -> float:
    return _INITIAL_PHASE_FRACTION * _first_order_cost(traits)


def _coordinate_descent_iterates(problem: Problem) -> Iterator[Iterate]:
    epoch_cost = 2 * work.of_costliest_product(problem)
    return work.charged_per_iterate(epoch_cost, CoordinateDescent().iterate(problem))


def _is_unconstrained_smooth_model(traits: Traits) -> bool:
    """Return whether the problem is a smooth linear model with at most a ridge penalty, and f is finite everywhere.

    The squared hinge loss is excluded if the data may be separable. Long steps then reach the region where that loss
    is flat, and its Hessian is zero.
    """
    if not traits.is_model_without_l1 or traits.has_constraint or not is_finite_everywhere(traits.problem.loss):
        return False
    may_be_separable = traits.model.n_samples < _SEPARABLE_SAMPLES_PER_VARIABLE * traits.problem.x0.size
    return not (structures.is_squared_hinge(traits.problem) and may_be_separable)


def _is_wide_smooth_model(traits: Traits) -> bool:
    """Return whether conjugate gradients apply with g = 0, on data too wide for a Hessian preconditioner."""
    return _is_unconstrained_smooth_model(traits) and traits.is_unregularised and traits.is_wide


def _needs_only_gradients(traits: Traits) -> bool:
    """Return whether proximal gradient steps are possible, and the problem is not a separable linear model."""
    return not traits.is_separable_model and traits.is_smooth and traits.has_exact_prox


def working_set_cost(traits: Traits, rounds: int = 1) -> float:
    """Estimate the cost of a working-set method that makes this many rounds of about eight outer iterations."""
    return _first_order_cost(traits) + rounds * work.of_vector_operations(_WORKING_SET_PASSES, traits.problem.x0.size)


def _is_image_restoration(traits: Traits) -> bool:
    """Return whether f has a Lipschitz gradient, and g is the total variation of an image."""
    if traits.is_separable_model or not traits.is_smooth or traits.has_exact_prox:
        return False
    return supports(traits.problem.loss, HasLipschitz) and structures.has_variation_on_a_grid(traits.problem)


def _bundle_applies(traits: Traits) -> bool:
    """Return whether neither splitting nor proximal gradient steps are possible, which leaves only subgradients."""
    return not halpern.can_be_split(traits.problem) and not (traits.is_smooth and traits.has_exact_prox)


METHODS = (
    Method(
        "fully corrective Frank–Wolfe",
        Tier.SPECIALIST,
        applies=lambda traits: traits.has_only_vertices,
        cost=_never_interrupted,
        iterates=fully_corrective_iterates,
    ),
    Method(
        "dual FISTA",
        Tier.SPECIALIST,
        applies=lambda traits: structures.is_denoising(traits.problem),
        cost=_never_interrupted,
        iterates=imaging.denoising_iterates,
    ),
    Method(
        "over-relaxed PDHG",
        Tier.SPECIALIST,
        applies=lambda traits: structures.is_deblurring(traits.problem),
        cost=_never_interrupted,
        iterates=imaging.deblurring_iterates,
    ),
    Method(
        "block coordinate descent",
        Tier.SPECIALIST,
        applies=lambda traits: structures.is_graphical_lasso(traits.problem),
        cost=_never_interrupted,
        iterates=graphical.graphical_lasso_iterates,
    ),
    Method(
        "HALS",
        Tier.SPECIALIST,
        applies=lambda traits: not traits.is_convex and not unmet_need(Alternating(), traits.problem),
        cost=_never_interrupted,
        iterates=_hals_iterates,
    ),
    Method(
        "Newton–Raphson",
        Tier.SPECIALIST,
        applies=lambda traits: not traits.is_convex and not unmet_need(NewtonRaphson(), traits.problem),
        cost=_never_interrupted,
        iterates=NewtonRaphson().iterate,
    ),
    Method(
        "proximal gradient",
        Tier.SPECIALIST,
        applies=lambda traits: not traits.is_convex,
        cost=_never_interrupted,
        iterates=ProximalGradient(step="backtracking", growth=1.1).iterate,
    ),
    Method(
        "dual coordinate ascent",
        Tier.CHEAP,
        applies=_dual_ascent_applies,
        cost=_first_order_cost,
        iterates=_dual_ascent_iterates,
        converges_linearly=True,
    ),
    Method(
        "pathwise coordinate descent",
        Tier.CHEAP,
        applies=_is_lasso,
        cost=partial(working_set_cost, rounds=2),  # lowering ρ to its final value takes a round of its own
        iterates=lasso_iterates,
        replaces=("working-set proximal Newton",),
    ),
    # Among many minimisers this finds the nearest to x⁰, to which gradient methods converge and their theorems refer.
    Method(
        "least-squares Newton-CG",
        Tier.CHEAP,
        applies=_is_ordinary_least_squares,
        cost=_never_interrupted,
        iterates=least_squares_iterates,
        replaces=("nonlinear conjugate gradients", "working-set proximal Newton"),
    ),
    Method(
        "initial coordinate descent",
        Tier.CHEAP,
        applies=_needs_initial_phase,
        cost=_initial_phase_cost,
        iterates=_coordinate_descent_iterates,
        converges_linearly=True,
        is_initial_phase=True,
    ),
    Method(
        "nonlinear conjugate gradients",
        Tier.CHEAP,
        applies=_is_unconstrained_smooth_model,
        cost=lambda traits: _first_order_cost(traits) if _is_wide_smooth_model(traits) else math.inf,
        iterates=conjugate_gradients.conjugate_gradient_iterates,
        converges_linearly=True,
    ),
    Method(
        "L-BFGS",
        Tier.CHEAP,
        applies=lambda traits: _needs_only_gradients(traits) and traits.is_unregularised,
        cost=_first_order_cost,
        iterates=partial(with_scaled_variables, gradients.quasi_newton_iterates),
        replaces=("spectral gradient with FISTA",),
        converges_linearly=True,
    ),
    Method(
        "spectral gradient with FISTA",
        Tier.CHEAP,
        applies=_needs_only_gradients,
        cost=_first_order_cost,
        iterates=partial(with_scaled_variables, gradients.gradient_iterates),
        converges_linearly=True,
    ),
    # On a wide model with g = 0 every variable joins the working set, so this method is the last resort there.
    Method(
        "working-set proximal Newton",
        Tier.CHEAP,
        applies=lambda traits: traits.is_separable_model,
        cost=lambda traits: math.inf if _is_wide_smooth_model(traits) else working_set_cost(traits),
        iterates=proximal_newton_iterates,
    ),
    Method(
        "inexact FISTA",
        Tier.CHEAP,
        applies=_is_image_restoration,
        cost=_first_order_cost,
        iterates=imaging.restoring_iterates,
        converges_linearly=True,
    ),
    Method(
        "interior point",
        Tier.EXPENSIVE,
        applies=lambda traits: traits.kkt_system is not None,
        cost=lambda traits: interior_point.estimated_cost(traits.kkt_system) if traits.kkt_system else math.inf,
        iterates=interior_point.interior_iterates,
        set_up=lambda traits: traits.kkt_system,
        replaces=("augmented Lagrangian",),
    ),
    Method(
        "augmented Lagrangian",
        Tier.EXPENSIVE,
        applies=lambda traits: traits.has_exact_prox and augmented_lagrangian.applies_to(traits.problem),
        cost=lambda traits: augmented_lagrangian.estimated_cost(traits.problem),
        iterates=augmented_lagrangian.augmented_lagrangian_iterates,
    ),
    Method(
        "Woodbury Newton",
        Tier.EXPENSIVE,
        applies=lambda traits: traits.is_separable_model and woodbury_newton.applies_to(traits.problem),
        cost=lambda traits: woodbury_newton.estimated_cost(traits.problem),
        iterates=woodbury_newton.woodbury_newton_iterates,
    ),
    Method(
        "ADMM",
        Tier.EXPENSIVE,
        applies=lambda traits: _needs_only_gradients(traits) and admm.applies_to(traits.problem),
        cost=lambda traits: admm.estimated_cost(traits.problem),
        iterates=admm.admm_iterates,
        converges_linearly=True,
    ),
    Method(
        "restarted Halpern Douglas–Rachford",
        Tier.EXPENSIVE,
        applies=lambda traits: halpern.can_be_split(traits.problem),
        cost=lambda traits: halpern.estimated_cost(traits.problem),
        iterates=partial(with_scaled_matrix, halpern.halpern_iterates),
        converges_linearly=True,
    ),
    Method(
        "proximal method of multipliers",
        Tier.EXPENSIVE,
        applies=lambda traits: not traits.is_separable_model and multipliers.applies_to(traits.problem),
        cost=lambda traits: multipliers.estimated_cost(traits.problem),
        iterates=multipliers.multiplier_iterates,
    ),
    Method(
        "proximal bundle",
        Tier.EXPENSIVE,
        applies=_bundle_applies,
        cost=lambda traits: halpern.estimated_cost(traits.problem),
        iterates=lambda problem: work.charged_per_inner_step(problem, ProximalBundle().iterate(problem)),
    ),
)
