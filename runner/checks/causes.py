"""Look for a wrong formula in the user's own terms, which often explains a failed run or a missing lower bound."""

from enum import Enum

from optrun.problems.certificates.choice import users_classes
from optrun.problems.problem import Problem
from optrun.runner.checks.findings import list_checks
from optrun.runner.checks.operators import terms_with_user_operators
from optrun.runner.checks.precision import single_precision_fault
from optrun.runner.config.schema import ReferenceBudget

_BUDGET = ReferenceBudget(tol=1e-6, max_seconds=3.0)  # for finding x*, where a loss's claimed minimum is checked

# These tables map each kind of check to the name that a message gives to the formula which it tests.
_LOSS_FORMULAS = {
    "gradient": "gradient",
    "convexity": "convexity",
    "Hessian": "Hessian",
    "Lipschitz constant": "Lipschitz constant",
    "strong convexity": "strong convexity",
    "prox of f": "prox",
    "conjugate of f": "conjugate or least_value",
}
_REGULARISER_FORMULAS = {"prox of g": "prox", "norm": "is_norm", "conjugate of g": "conjugate", "vertex": "vertex"}

_BASIC_CHECKS = ("gradient", "convexity", "prox of g", "vertex", "linearity of the operator", "adjoint of the operator")
_LOWER_BOUND_CHECKS = (
    "Hessian",
    "strong convexity",
    "norm",
    "conjugate of g",
    "conjugate of f",
    "norm of the operator",
)


class Suspicion(Enum):
    """The symptom that prompts the checks. It decides which checks run, and whether their tolerance is loose."""

    # Each value is (the kinds of check, is_loose). SLOW_RUN: a run reached its iteration limit. CERTIFICATE: the
    # reference could not be computed, or is uncertified or inaccurate. BAD_RUN: a run diverged, failed, never
    # improved on its starting point, or violated its guarantee.
    # Some checks run even without a symptom: with a wrong gradient or prox, a solver can solve a different problem
    # exactly, and the duality gap then looks perfect.
    NONE = _BASIC_CHECKS, True
    SLOW_RUN = (*_BASIC_CHECKS, "Lipschitz constant"), True
    CERTIFICATE = (*_BASIC_CHECKS, *_LOWER_BOUND_CHECKS), False
    BAD_RUN = (*_BASIC_CHECKS, *_LOWER_BOUND_CHECKS, "Lipschitz constant", "prox of f"), False

    def __init__(self, check_kinds: tuple[str, ...], is_loose: bool) -> None:
        self.check_kinds, self.is_loose = check_kinds, is_loose


def fault_in_own_terms(problem: Problem, suspicion: Suspicion) -> str | None:
    """Describe the first check that one of the user's terms or operators fails, or return None if all checks pass.

    A loss or a regulariser that contains none of the user's classes is not checked.
    """
    loss_names, regulariser_names = _users_class_names(problem.loss), _users_class_names(problem.regulariser)
    if not (loss_names or regulariser_names or terms_with_user_operators(problem)):
        return None
    precision_fault = single_precision_fault(problem)
    if precision_fault:
        return precision_fault
    for check in list_checks(problem, seed=0, budget=_BUDGET, loose=suspicion.is_loose):
        is_packaged_loss = check.kind in _LOSS_FORMULAS and not loss_names
        is_packaged_regulariser = check.kind in _REGULARISER_FORMULAS and not regulariser_names
        if check.kind not in suspicion.check_kinds or is_packaged_loss or is_packaged_regulariser:
            continue
        finding = check.run()
        if finding.verdict != "FAILED":
            continue
        if check.kind in _LOSS_FORMULAS:
            formula = f"{_LOSS_FORMULAS[check.kind]} of {loss_names}"
        elif check.kind in _REGULARISER_FORMULAS:
            formula = f"{_REGULARISER_FORMULAS[check.kind]} of {regulariser_names}"
        else:
            formula = check.name
        return f"the {formula} fails its check ({finding.evidence})"
    return None


def _users_class_names(term: object) -> str:
    """Return the names of the user's classes within a term, joined by "or". The result is empty if there are none."""
    return " or ".join(dict.fromkeys(users_classes(term)))
