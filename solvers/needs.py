"""These are the common conditions that solvers put on a problem min f(x) + g(x), with the loss f and the regulariser g.

A solver lists its conditions in its method `needs()`. They are checked before it starts, and the first that fails is
shown to the user.

Example:
    >>> solvers.needs.LIPSCHITZ.holds(problems.lasso(n=10, p=5))
    True
"""

from optrun.problems import capabilities as can
from optrun.problems.problem import Problem, regulariser_form
from optrun.problems.sums.form import has_prox
from optrun.solvers.core import Need


def _is_strongly_convex(problem: Problem) -> bool:
    return can.supports(problem.loss, can.HasStrongConvexity) and problem.loss.strong_convexity() > 0


SMOOTH_LOSS = Need("a differentiable loss", lambda problem: can.is_smooth(problem.loss))
FINITE_LOSS = Need("a loss that is finite everywhere", lambda problem: can.is_finite_everywhere(problem.loss))
LIPSCHITZ = Need(
    "a loss whose gradient has a known Lipschitz constant", lambda problem: can.supports(problem.loss, can.HasLipschitz)
)
HESSIAN = Need("a loss that provides its Hessian", lambda problem: can.supports(problem.loss, can.HasHessian))
LOSS_PROX = Need("a loss that provides its prox", lambda problem: can.supports(problem.loss, can.HasLossProx))
SELF_CONCORDANT = Need(
    "a loss with a known self-concordance constant", lambda problem: can.supports(problem.loss, can.SelfConcordant)
)
STRONGLY_CONVEX = Need("a loss with a known strong convexity constant μ > 0", _is_strongly_convex)
NO_REGULARISER = Need("a problem with no regulariser or constraint", lambda problem: can.is_zero(problem.regulariser))
EXACT_PROX = Need(
    "a regulariser whose prox is exact, and not computed by an inner iteration",
    lambda problem: not can.supports(problem.regulariser, can.IterativeProx),
)
SUBGRADIENT = Need(
    "a regulariser that provides a subgradient", lambda problem: can.supports(problem.regulariser, can.HasSubgradient)
)
COORDINATEWISE = Need(
    "a regulariser that consists only of ℓ₁ penalties, squared ℓ₂ penalties and bounds on single coordinates",
    lambda problem: can.supports(problem.regulariser, can.Coordinatewise),
)
PROX_OF_EACH_TERM = Need(
    "the prox of h for each term h(Lx) of the objective, including the loss. condat_vu and pd3o use the gradient of "
    "the loss instead",
    lambda problem: all(has_prox(term.function) for term in problem.form().composite_terms),
)
PROX_OF_EACH_PENALTY = Need(
    "the prox of h for each term h(Lx) of the regulariser",
    lambda problem: all(has_prox(term.function) for term in regulariser_form(problem).composite_terms),
)
