"""What solvers ask of problems. A solver lists these in ``needs()``, and they are checked before it starts."""

from optrun.problems import capabilities as can
from optrun.problems.regularisers.separable import Zero
from optrun.solvers.core import Need

SMOOTH_LOSS = Need("a differentiable loss", lambda problem: can.is_smooth(problem.loss))
FINITE_LOSS = Need("a loss that is finite everywhere", lambda problem: can.is_finite_everywhere(problem.loss))
LIPSCHITZ = Need("a Lipschitz constant for ∇f", lambda problem: isinstance(problem.loss, can.HasLipschitz))
HESSIAN = Need("a loss with a Hessian", lambda problem: isinstance(problem.loss, can.HasHessian))
LOSS_PROX = Need("a loss with a prox of its own", lambda problem: isinstance(problem.loss, can.HasProx))
SELF_CONCORDANT = Need(
    "a loss with a self-concordance constant", lambda problem: isinstance(problem.loss, can.SelfConcordant)
)
STRONGLY_CONVEX = Need(
    "a strongly convex loss",
    lambda problem: isinstance(problem.loss, can.HasStrongConvexity) and problem.loss.strong_convexity() > 0,
)
NO_REGULARISER = Need("a smooth problem, with g = 0", lambda problem: isinstance(problem.regulariser, Zero))
EXACT_PROX = Need(
    "a regulariser with a closed-form prox",
    lambda problem: not isinstance(problem.regulariser, can.IterativeProx),
)
SUBGRADIENT = Need(
    "a regulariser with a subgradient", lambda problem: isinstance(problem.regulariser, can.HasSubgradient)
)
COORDINATEWISE = Need(
    "a regulariser made of ℓ₁, squared ℓ₂ and bounds on each coordinate",
    lambda problem: isinstance(problem.regulariser, can.Coordinatewise),
)
