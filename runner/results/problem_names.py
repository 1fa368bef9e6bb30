"""Describe a problem in the words of a paper, as in "Lasso, 750 × 2000, ρ = 1". ρ is the regulariser's weight."""

from pathlib import Path

from optrun.problems.losses.registry import packaged_losses
from optrun.runner.results.setting_names import Config, settings_in_words
from optrun.runner.results.text import as_label, literal, number
from optrun.runner.storage.record import DataRecord

# The names of the packaged problems that are not named after a loss and a regulariser.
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
# The name of a linear model with each regulariser. The name of its loss takes the place of {}.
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
# These regularisers have no weight ρ.
_WITHOUT_RHO = ("none", "box", "nonnegative", "simplex", "l1_ball", "l2_ball", "nuclear_ball")
# The name and the size of a problem already show these keys.
_KEYS_IN_NAME = ("name", "data", "n", "p", "size", "rho", "rho_ratio", "loss", "regulariser", "operator")
# These keys only say how a data file is read, and are shown only to tell two problems apart.
_KEYS_FOR_READING = (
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
_CUSTOMARY_NAMES = {
    "ℓ₁ least squares": "Lasso",
    "group-sparse least squares": "Group lasso",
    "fused ℓ₁ least squares": "Fused lasso",
    "ℓ₁ square-root regression": "Square-root lasso",
}
_NAMES_AT_ZERO_RHO = {"lasso": "Least squares", "ridge": "Least squares", "logistic": "Logistic regression"}
_WITHOUT_SIZE = ("nmf", "worst_function", "quadratic_2d", "log_cosh_2d")
_FORMULA_INITIALS = "ℓx"  # a name that starts with one of these symbols is not capitalised


def problem_in_words(config: Config, data: DataRecord, overridden: list[str], differing: list[str]) -> list[str]:
    """Return the phrases of a problem's title.

    Args:
        config: The section `problem` of the config.
        data: The stored facts about the problem that was built.
        overridden: The keys of that section that the user set.
        differing: The keys that must be shown to tell this problem from another.
    """
    package, _, kind = str(config.get("_target_")).rpartition(".")
    if package != "optrun.problems":
        name = as_label(data.title) if data.title else literal(str(config.get("name")))
        return [name, *settings_in_words(config, [*overridden, *differing])]
    file_name = literal(Path(config["data"]).name) if config.get("data") else ""
    phrases = [_name(kind, config, data), file_name, _size(kind, config, data), _weight(kind, config, data)]
    keys = [key for key in overridden if key not in _KEYS_FOR_READING] + differing
    phrases += settings_in_words(config, [key for key in keys if key not in _KEYS_IN_NAME])
    return [phrase for phrase in phrases if phrase]


def _regulariser(kind: str, config: Config) -> str:
    return "simplex" if kind == "simplex" else str(config.get("regulariser"))


def _name(kind: str, config: Config, data: DataRecord) -> str:
    """Return the name of a packaged problem. `kind` is the name of the function that builds it."""
    if kind == "restoration":
        prior = "TV" if config.get("regulariser") == "tv" else "Wavelet"
        return f"{prior} {_RESTORATIONS.get(str(config.get('operator')), 'restoration')}"
    if kind == "nmf" and config.get("data"):
        return "Non-negative factorisation"
    if data.facts.get("rho") == 0 and kind in _NAMES_AT_ZERO_RHO:
        return _NAMES_AT_ZERO_RHO[kind]
    if kind in _PROBLEMS:
        return _PROBLEMS[kind]
    loss = _LOSSES.get(str(config.get("loss", "least_squares")), "linear model")
    name = _REGULARISERS.get(_regulariser(kind, config), "{}").format(loss)
    name = _CUSTOMARY_NAMES.get(name, name)
    return name if name[0] in _FORMULA_INITIALS else name[0].upper() + name[1:]


def _size(kind: str, config: Config, data: DataRecord) -> str:
    """Return text such as "750 × 2000", or the empty string unless the problem has two dimensions worth showing."""
    shape: list[object] = list(data.shape)
    # The stored shape is missing if the problem was never built. For log_sum_exp and d_optimal it has only one size.
    if not config.get("data") and (not shape or kind in ("log_sum_exp", "d_optimal")):
        shape = [config[key] for key in ("n", "p") if key in config]
    return " × ".join(map(str, shape)) if len(shape) == 2 and kind not in _WITHOUT_SIZE else ""


def _weight(kind: str, config: Config, data: DataRecord) -> str:
    """Return the regulariser's weight as the user gave it, or the empty string if the problem has none."""
    if config.get("rho_ratio") is not None:
        unit = "λₘₐₓ" if kind == "ridge" else "ρₘₐₓ"  # λₘₐₓ is the largest eigenvalue of AᵀA
        return f"ρ/{unit} = {number(config['rho_ratio'])}"
    has_weight = "rho" in data.facts and _regulariser(kind, config) not in _WITHOUT_RHO
    return f"ρ = {number(config['rho'])}" if has_weight and config.get("rho") is not None else ""
