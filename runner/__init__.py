"""Run experiments and load their results from Python. The names listed here are public."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from optrun.runner.api import InputError, Run, check, compare, load, load_run, load_summary, load_traces, run, sweep

__all__ = ["InputError", "Run", "check", "compare", "load", "load_run", "load_summary", "load_traces", "run", "sweep"]


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    """Import the public names on first use, so that `optrun --help` does not wait for NumPy and SciPy to load."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from optrun.runner import api

    return getattr(api, name)
