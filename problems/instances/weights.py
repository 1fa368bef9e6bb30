"""The weight ρ of the regulariser, given outright or as a fraction of ρ_max."""

from optrun.problems.core import InputError


def choose_rho(rho: float | None, rho_ratio: float | None, rho_max: float | None) -> dict[str, float]:
    """The facts "rho" and, where there is one, "rho_max". A ratio, when given, wins."""
    if rho_ratio is not None:
        if rho_max is None:
            raise InputError("This problem has no ρ_max for problem.rho_ratio to refer to. Set problem.rho.")
        rho = rho_ratio * rho_max
    if rho is None:
        raise InputError("Set problem.rho or problem.rho_ratio: both are null.")
    return {"rho": float(rho)} if rho_max is None else {"rho": float(rho), "rho_max": float(rho_max)}
