"""Describe the settings of a solver or a problem in the words of a paper, such as "step 2/L" for `step_factor=2`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from optrun.runner.config.overrides import flattened
from optrun.runner.config.schema import Plot
from optrun.runner.results.text import as_label, literal, number

Config = Mapping[str, Any]

_MAX_ENTRIES_OF_START = 4  # a longer starting point is abbreviated
_AXIS_NAMES = {"problem.rho": "ρ", "problem.rho_ratio": "ρ/ρₘₐₓ", "solver.step_factor": "step × L"}

# For each key, the phrases of its particular values. Other values are described by _PHRASE_MAKERS.
_PHRASES: dict[str, dict[Any, str]] = {
    "step": {
        "backtracking": "backtracking",
        "armijo": "Armijo steps",
        "exact": "exact line search",
        "optimal": "step 2/(L + μ)",
        "sqrt": "steps like 1/√k",
        "inverse": "steps like 1/(μk)",
    },
    "subsolver": {"cd": "sweeps inside", "fista": "FISTA inside"},
    "momentum": {
        "none": "no momentum",
        "nesterov": "Nesterov's momentum",
        "simple": "β = k/(k + 3)",
        "optimal": "optimal momentum",
    },
    "restart": {"none": "no restarts"},
    "bregman": {"von_neumann": "von Neumann", "log_det": "log det", "gram": "full Mahalanobis", "entropy": "entropy"},
    "rescale": {"first": "scaled once", "always": "scaled at each step"},
    "greedy": {True: "greedy", False: "not greedy"},
    "box": {True: "0 ≤ x ≤ 1", False: "no box"},
    "average": {True: "averaged", False: "last iterate"},
    "standardise": {True: "standardised", False: "not standardised"},
    "intercept": {True: "with intercept", False: "no intercept"},
    "linear": {True: "P = 0", False: "P ≠ 0"},  # P is the Hessian of a quadratic program
}


def _describe_step_factor(factor: float, config: Config) -> str:
    is_stochastic = "batch" in config  # their step is in units of 1/(3Lₘₐₓ), for the largest L of any one sample
    return f"step {number(factor)}/{'(3Lₘₐₓ)' if is_stochastic else 'L'}"


def _describe_inner_iterations(config: Config) -> str:
    """Return the number of inner iterations in words, or the empty string unless that number is fixed."""
    if config.get("inner_stop") != "fixed":
        return ""
    count = config.get("inner_iterations")
    unit = "sweep" if config.get("subsolver") in ("auto", "cd") else "step"
    return f"{count} inner {unit}" if count == 1 else f"{count} inner {unit}s"


def _describe_lower_limit(lower: float | list[float], _: Config) -> str:
    return f"x ≥ ({', '.join(map(number, lower))})" if isinstance(lower, list) else f"x ≥ {number(lower)}"


def _describe_start(x0: float | str | list[float], _: Config) -> str:
    if isinstance(x0, list):
        entries = [number(entry) for entry in x0[:_MAX_ENTRIES_OF_START]]
        if len(x0) > _MAX_ENTRIES_OF_START:
            entries.append("…")
        return f"from ({', '.join(entries)})"
    if isinstance(x0, str):
        return "from a random start" if x0 == "random" else f"from {Path(x0).name}"
    return f"from x⁰ = {number(x0)}"


def _describe_condition(condition: float, config: Config) -> str:
    is_quadratic_program = "linear" in config
    return f"cond({'P' if is_quadratic_program else 'AᵀA'}) = {number(condition)}"


# For each key, a function that makes a phrase from the key's value and the whole config of the solver or problem.
_PHRASE_MAKERS: dict[str, Callable[[Any, Config], str]] = {
    "step_factor": _describe_step_factor,
    "step_size": lambda value, _: f"step {number(value)}",
    "step": lambda value, _: f"{value} steps",
    "inner_stop": lambda value, config: _describe_inner_iterations(config) or f"{value} inner solves",
    "inner_iterations": lambda _, config: _describe_inner_iterations(config),
    "subsolver": lambda *_: "automatic subsolver",
    "momentum": lambda value, _: f"β = {number(value)}",
    "restart": lambda value, _: f"{value} restarts",
    "bregman": lambda value, _: value.capitalize(),
    "rescale": lambda *_: "not scaled",
    "blocks": lambda value, _: f"{value} blocks",
    "batch": lambda value, _: f"batches of {value}",
    "greedy": lambda *_: "greedy as taught",  # greedy=taught: the full step is taken whenever it lowers F
    "refresh": lambda value, _: f"refreshed every {value} steps",
    "lower": _describe_lower_limit,
    "x0": _describe_start,
    "variant": lambda value, _: f"{value} steps",
    "smoothing": lambda value, _: f"μ = {number(value)}",
    "cubic_weight": lambda value, _: f"M = {number(value)}",
    "method": lambda value, _: value,
    "condition": _describe_condition,
}


def settings_in_words(config: Config, keys: list[str]) -> list[str]:
    """Return a phrase for each of these keys that has a value in the config of a solver or a problem.

    The keys of a user's own solver or problem keep their names, because optrun cannot know what they mean.
    """
    is_packaged = str(config.get("_target_")).startswith("optrun.")
    values = {**config, **flattened(config)}
    phrases = []
    for key in keys:
        value = values.get(key)
        if value is not None and not key.startswith("_"):
            phrases.append(_packaged_phrase(key, value, config) if is_packaged else f"{key} = {number(value)}")
    return [literal(phrase) for phrase in dict.fromkeys(phrases) if phrase]


def _packaged_phrase(key: str, value: object, config: Config) -> str:
    if isinstance(value, str | int) and value in _PHRASES.get(key, {}):
        return _PHRASES[key][value]
    if key in _PHRASE_MAKERS:
        return _PHRASE_MAKERS[key](value, config)
    return f"{key.replace('_', ' ')} = {number(value)}"


def key_in_words(plot: Plot) -> str:
    """Return the name on an axis of the key `plot.against`."""
    key = str(plot.against)
    if plot.labels and plot.labels.get(key):
        return as_label(plot.labels[key])
    return _AXIS_NAMES.get(key) or literal(key.partition(".")[2].replace("_", " ") or key)
