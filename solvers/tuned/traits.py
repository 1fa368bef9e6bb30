"""The properties of a problem min f(x) + g(x) on which solver=auto bases its choice of methods.

In a linear model, f(x) is a sum of losses of the entries of Ax, and A has n rows (samples) and p columns (variables).
"""

from functools import cached_property

from optrun.problems.capabilities import (
    Coordinatewise,
    HasCurvatures,
    LinearModel,
    constraint_of,
    is_packaged,
    is_smooth,
    is_zero,
    require,
    supports,
)
from optrun.problems.problem import Problem, is_convex_problem, is_finite_sum, is_linear_model, regulariser_form
from optrun.problems.regularisers.vertex_sets import has_only_vertices
from optrun.solvers import structures
from optrun.solvers.tuned import work
from optrun.solvers.tuned.interior.choice import cheapest_kkt_system
from optrun.solvers.tuned.interior.systems import KKTSystem


def has_replaceable_matrix(problem: Problem) -> bool:
    """Return whether f is a built-in loss on a data matrix, so that a copy of f with another matrix is valid.

    A user's loss may hold quantities that were computed from its matrix, which such a copy would not update.
    """
    return is_finite_sum(problem) and is_packaged(type(problem.loss))


class Traits:
    """The properties of one problem. Each is computed at most once, and only when a method asks for it."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @property
    def model(self) -> LinearModel:
        """The loss as a linear model. Ask for it only after a property below has shown that it is one."""
        return require(self.problem.loss, LinearModel)

    @cached_property
    def is_convex(self) -> bool:
        return is_convex_problem(self.problem)

    @cached_property
    def is_smooth(self) -> bool:
        """Whether f is differentiable."""
        return is_smooth(self.problem.loss)

    @cached_property
    def is_unregularised(self) -> bool:
        """Whether g = 0. A ridge penalty may still be part of f."""
        return is_zero(self.problem.regulariser)

    @cached_property
    def has_exact_prox(self) -> bool:
        """Whether the prox of g needs no inner iterations, and no term is a constraint on some Lx."""
        return not (regulariser_form(self.problem).composite_terms or self.problem.form().constraints)

    @cached_property
    def has_only_vertices(self) -> bool:
        """Whether g is a set with a linear minimisation oracle and no prox."""
        return has_only_vertices(self.problem.regulariser)

    @cached_property
    def is_least_squares(self) -> bool:
        """Whether f is a linear model with the squared loss."""
        return structures.is_least_squares(self.problem)

    @cached_property
    def is_wide(self) -> bool:
        """Whether the problem is a linear model with fewer samples than variables."""
        return is_linear_model(self.problem) and self.model.n_samples < self.problem.x0.size

    @cached_property
    def is_separable_model(self) -> bool:
        """Whether f is a linear model with second derivatives, and g is a sum over coordinates or over groups."""
        f, g = self.problem.loss, self.problem.regulariser
        is_separable = supports(g, Coordinatewise) or structures.group_norm_of(g) is not None
        return is_linear_model(self.problem) and self.is_smooth and supports(f, HasCurvatures) and is_separable

    @cached_property
    def is_model_without_l1(self) -> bool:
        """Whether the problem is a separable model whose g has at most a ridge penalty and bounds."""
        g = self.problem.regulariser
        if not (self.is_separable_model and supports(g, Coordinatewise)):
            return False
        return not g.coordinate_form(self.problem.x0.shape).l1.any()

    @cached_property
    def has_constraint(self) -> bool:
        """Whether g confines x to a set."""
        return bool(constraint_of(self.problem.regulariser))

    @cached_property
    def product_cost(self) -> float:
        """The cost of one product with the problem's most expensive linear operator."""
        return work.of_costliest_product(self.problem)

    @cached_property
    def kkt_system(self) -> KKTSystem | None:
        """The cheapest KKT system for the interior-point method, or None if that method does not apply."""
        return cheapest_kkt_system(self.problem.form())
