"""Display names, and the text in which they are kept: `$…$` is mathematics, and a plain dollar sign is `\\$`."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from optrun.problems.losses.registry import packaged_losses
from optrun.runner.figures.text import as_label, literal, number
from optrun.runner.storage.record import DataRecord

_PROBLEMS = {
    "lasso": "Lasso",
    "ridge": "Ridge regression",
    "logistic": "ℓ₁ logistic regression",
    "graphical_lasso": "Graphical lasso",
    "poisson_deblur": "Poisson deblurring",
    "tv_denoise": "TV denoising",
    "trend_filter": "Trend filtering",
    "basis_pursuit": "Basis pursuit",
    "quadratic_program": "Quadratic program",
    "matrix_completion": "Matrix completion",
    "log_sum_exp": "Log-sum-exp",
    "portfolio": "Log-optimal portfolio",
    "d_optimal": "D-optimal design",
    "analytic_centre": "Analytic centre",
    "worst_function": "Nesterov's worst function",
    "nmf": "Non-negative factorisation of handwritten digits",
    "equations": "x₁² + x₂² = 4, exp(x₁) + x₂ = 1",
    "log_cosh_2d": "2 log cosh x₁ + 2 log cosh(x₁/2 + x₂) + log 16",
    "quadratic_2d": "x₁² + x₁x₂ + 4x₂²",
    "logistic_2d": "6x₁² + x₂² + 5 log(1 + exp(−x₁ − x₂))",
}
_RESTORATIONS = {"blur": "deblurring", "mask": "inpainting", "fourier": "reconstruction from frequencies"}
_LOSSES = {"l1": "least absolute deviations"} | {name: entry.title for name, entry in packaged_losses().items()}
_REGULARISERS = {
    "none": "{}",
    "l1": "ℓ₁ {}",
    "weighted_l1": "weighted ℓ₁ {}",
    "squared_l2": "ℓ₂ {}",
    "elastic_net": "elastic-net {}",
    "group_l1": "group-sparse {}",
    "sparse_group_l1": "sparse-group {}",
    "fused_l1": "fused ℓ₁ {}",
    "nuclear_ball": "{} in a nuclear ball",
    "sorted_l1": "{} with sorted ℓ₁",
    "power": "{} with a power penalty",
    "huber": "{} with a Huber penalty",
    "box": "{} in a box",
    "nonnegative": "non-negative {}",
    "simplex": "{} on the simplex",
    "l1_ball": "{} in an ℓ₁ ball",
    "l2_ball": "{} in an ℓ₂ ball",
    "nuclear": "nuclear-norm {}",
    "nuclear_psd": "semidefinite nuclear-norm {}",
    "tv": "TV {}",
    "tv_box": "TV {} in a box",
    "tv_nonnegative": "non-negative TV {}",
}
_WITHOUT_RHO = ("none", "box", "nonnegative", "simplex", "l1_ball", "l2_ball", "nuclear_ball")
# Keys that the name of a problem accounts for, or that only say how its file is read.
_SAID = ("name", "data", "n", "p", "size", "rho", "rho_ratio", "loss", "regulariser", "operator")
_READING = (
    "sheet",
    "arrays",
    "target",
    "header",
    "decimal",
    "columns",
    "drop",
    "categorical",
    "missing",
    "positive",
    "content",
    "test_fraction",
    "seed",
)
_MOST_ENTRIES = 4  # of a start, in a title
_PHRASES: dict[str, Callable[[Any, Mapping[str, Any]], str]] = {
    "step_factor": lambda value, node: f"step {number(value)}/{'(3Lₘₐₓ)' if 'batch' in node else 'L'}",
    "step_size": lambda value, _: f"step {number(value)}",
    "step": lambda value, _: {
        "backtracking": "backtracking",
        "armijo": "Armijo steps",
        "exact": "exact line search",
        "optimal": "step 2/(L + μ)",
        "sqrt": "steps like 1/√k",
        "inverse": "steps like 1/(μk)",
    }.get(value, f"{value} steps"),
    "inner_stop": lambda value, node: _inner(node) if value == "fixed" else f"{value} inner solves",
    "inner_iterations": lambda _, node: _inner(node) if node.get("inner_stop") == "fixed" else "",
    "subsolver": lambda value, _: {"cd": "sweeps inside", "fista": "FISTA inside"}.get(value, "automatic subsolver"),
    "momentum": lambda value, _: {
        "none": "no momentum",
        "nesterov": "Nesterov's momentum",
        "simple": "β = k/(k + 3)",
        "optimal": "optimal momentum",
    }.get(value, f"β = {number(value)}"),
    "restart": lambda value, _: "no restarts" if value == "none" else f"{value} restarts",
    "bregman": lambda value, _: {
        "von_neumann": "von Neumann",
        "log_det": "log det",
        "gram": "full Mahalanobis",
        "entropy": "entropy",
    }.get(value, value.capitalize()),
    "rescale": lambda value, _: {"first": "scaled once", "always": "scaled at each step"}.get(value, "not scaled"),
    "box": lambda value, _: "0 ≤ x ≤ 1" if value else "no box",
    "blocks": lambda value, _: f"{value} blocks",
    "batch": lambda value, _: f"batches of {value}",
    "greedy": lambda value, _: {True: "greedy", False: "not greedy"}.get(value, "greedy as taught"),
    "average": lambda value, _: "averaged" if value else "last iterate",
    "refresh": lambda value, _: f"refreshed every {value} steps",
    "lower": lambda value, _: (
        f"x ≥ ({', '.join(map(number, value))})" if isinstance(value, list) else f"x ≥ {number(value)}"
    ),
    "x0": lambda value, _: _start(value),
    "variant": lambda value, _: f"{value} steps",
    "smoothing": lambda value, _: f"μ = {number(value)}",
    "cubic_weight": lambda value, _: f"M = {number(value)}",
    "method": lambda value, _: value,
    "standardise": lambda value, _: "standardised" if value else "not standardised",
    "intercept": lambda value, _: "with intercept" if value else "no intercept",
    "condition": lambda value, node: f"cond({'P' if 'linear' in node else 'AᵀA'}) = {number(value)}",
    "linear": lambda value, _: "P = 0" if value else "P ≠ 0",
}


def _start(x0: Any) -> str:
    if isinstance(x0, list):
        return f"from ({', '.join(map(number, x0[:_MOST_ENTRIES]))}{', …' if len(x0) > _MOST_ENTRIES else ''})"
    if isinstance(x0, str):
        return "from a random start" if x0 == "random" else f"from {Path(x0).name}"
    return f"from x⁰ = {number(x0)}"


def _inner(node: Mapping[str, Any]) -> str:
    count, kind = node.get("inner_iterations"), "sweep" if node.get("subsolver") in ("auto", "cd") else "step"
    return f"{count} inner {kind}{'s' * (count != 1)}"


def settings_in_words(node: Mapping[str, Any], keys: list[str]) -> list[str]:
    """Our own keys have phrases. A user's keep their names, as they may mean anything."""
    is_ours, words = str(node.get("_target_")).startswith("optrun."), []
    for key in keys:
        value = node
        for part in key.split("."):
            value = value.get(part) if isinstance(value, Mapping) else None  # type: ignore[assignment]
        if value is not None and not key.startswith("_"):
            generic = f"{key.replace('_', ' ') if is_ours else key} = {number(value)}"
            words.append(literal(_PHRASES[key](value, node) if is_ours and key in _PHRASES else generic))
    return list(filter(None, dict.fromkeys(words)))


def problem_in_words(node: Mapping[str, Any], data: DataRecord, chosen: list[str], differing: list[str]) -> list[str]:
    """The parts of a title such as "Lasso, 750 × 2000, ρ = 1": what it is, and the keys that were set or differ."""
    package, _, kind = str(node.get("_target_")).rpartition(".")
    if package != "optrun.problems":
        name = as_label(data.title) if data.title else literal(str(node.get("name")))
        return [name, *settings_in_words(node, [*chosen, *differing])]
    loss, regulariser = node.get("loss", "least_squares"), "simplex" if kind == "simplex" else node.get("regulariser")
    name = _PROBLEMS.get(kind) or _REGULARISERS.get(str(regulariser), "{}").format(
        _LOSSES.get(str(loss), "linear model")
    )
    name = {
        "ℓ₁ least squares": "Lasso",
        "group-sparse least squares": "Group lasso",
        "fused ℓ₁ least squares": "Fused lasso",
        "ℓ₁ square-root regression": "Square-root lasso",
    }.get(name, name)
    if kind == "restoration":
        prior = "TV" if regulariser == "tv" else "Wavelet"
        name = f"{prior} {_RESTORATIONS.get(str(node.get('operator')), 'restoration')}"
    if kind == "nmf" and node.get("data"):
        name = "Non-negative factorisation"
    if data.facts.get("rho") == 0:
        name = {"lasso": "Least squares", "ridge": "Least squares", "logistic": "Logistic regression"}.get(kind, name)
    parts = [name[0].upper() + name[1:] if name[0] not in "ℓx2" else name]
    parts += [literal(Path(node["data"]).name)] if node.get("data") else []
    shape: Sequence[Any] = data.shape or (
        () if node.get("data") else [node.get(key) for key in ("n", "p") if key in node]
    )
    if kind in ("log_sum_exp", "d_optimal") and not node.get("data"):  # whose x shows only one of the two sizes
        shape = [node.get("n"), node.get("p")]
    parts += (
        [" × ".join(map(str, shape))]
        if len(shape) == 2 and kind not in ("nmf", "worst_function", "quadratic_2d", "log_cosh_2d")
        else []
    )
    if node.get("rho_ratio") is not None:
        parts.append(f"ρ/{'λ' if kind == 'ridge' else 'ρ'}ₘₐₓ = {number(node['rho_ratio'])}")
    elif "rho" in data.facts and regulariser not in _WITHOUT_RHO and node.get("rho") is not None:
        parts.append(f"ρ = {number(node['rho'])}")
    extra = [key for key in chosen if key not in _READING] + differing
    return parts + settings_in_words(node, [key for key in extra if key not in _SAID])
