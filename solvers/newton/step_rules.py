"""Rules for the step size α of a Newton-type method, along the direction d from x to the minimiser of its model.

Apart from the full step and Armijo's rule, they are for a self-concordant loss f. Its self-concordance constant is 2m,
and λ = √(dᵀ∇²f(x)d) is the Newton decrement. F = f + g is the objective. Each rule receives a `Line`, which holds x, d
and λ, and whose `value(α)` is F(x + αd).

Tran-Dinh, Kyrillidis and Cevher, "Composite self-concordant minimization" (2015).
"""

from typing import Literal

from optrun.problems.capabilities import SelfConcordant, require
from optrun.solvers.core import NoProgress
from optrun.solvers.line_search import Line, StepRule, armijo

SelfConcordantStep = Literal["damped", "analytic", "backtracking", "enhanced", "forward"]
StepName = Literal["armijo", "full", SelfConcordantStep]

_QUADRATIC_REGION = 0.2  # when mλ is below this, full steps converge quadratically
_TINY_DECREMENT = 1e-5  # when mλ is below this, the computed change of g is mostly rounding error


def _m_of(line: Line) -> float:
    return require(line.problem.loss, SelfConcordant).self_concordance() / 2


def armijo_away_from_boundary(line: Line) -> float:
    """Return Armijo's step, halved further for as long as mαλ > 1 and halving decreases F.

    A step with mαλ > 1 may end close to the boundary of the domain of f. From there each Newton step only doubles the
    distance to the boundary.
    """
    alpha, m = armijo(line), _m_of(line)
    while m * alpha * line.decrement > 1 and line.value(alpha / 2) < line.value(alpha):
        alpha /= 2
    return alpha


def damped(line: Line) -> float:
    """Return the damped step 1/(1 + mλ), which is certain to decrease F although F is not evaluated.

    This step relies on the predicted decrease −∇f(x)ᵀd − g(x + d) + g(x) being at least λ², as it is after an exact
    inner solve. If that decrease is some δ < λ², the step is δ/(λ(λ + mδ)) instead.
    """
    m, decrement = _m_of(line), line.decrement
    if m * decrement < _TINY_DECREMENT:
        return 1 / (1 + m * decrement)
    decrease = min(decrement**2, -line.predicted_change)
    if decrease <= 0:
        raise NoProgress("the subsolver did not find a descent direction. A greater solver.max_inner may help")
    return decrease / (decrement * (decrement + m * decrease))


def analytic(line: Line) -> float:
    """Return the full step in the region of quadratic convergence, and the damped step outside it."""
    return 1.0 if _m_of(line) * line.decrement < _QUADRATIC_REGION else damped(line)


def backtracking(line: Line) -> float:
    """Return the full step in the region of quadratic convergence, and Armijo's step outside it."""
    return 1.0 if analytic(line) == 1 else armijo(line)


def enhanced(line: Line) -> float:
    """Return Armijo's step if it is longer than the analytic step and gives no greater F, or else the analytic step."""
    analytic_step = analytic(line)
    alpha = armijo(line, min_step=analytic_step)
    if alpha > analytic_step and line.value(alpha) <= line.value(analytic_step):
        return alpha
    return analytic_step


def forward(line: Line) -> float:
    """Return the analytic step, doubled up to at most 1 for as long as that decreases F."""
    alpha = analytic(line)
    while alpha < 1 and line.value(min(1.0, 2 * alpha)) < line.value(alpha):
        alpha = min(1.0, 2 * alpha)
    return alpha


STEP_RULES: dict[StepName, StepRule] = {
    "full": lambda line: 1.0,
    "armijo": armijo,
    "damped": damped,
    "analytic": analytic,
    "backtracking": backtracking,
    "enhanced": enhanced,
    "forward": forward,
}
