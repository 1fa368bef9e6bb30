"""Whether a solver's run could depend on the seed. In doubt it could."""

import inspect
import random
import re
from typing import Any

import numpy as np

from optrun.problems.capabilities import is_packaged
from optrun.problems.problem import Problem
from optrun.problems.support.fingerprint import fingerprint, source_of
from optrun.runner.config import user_code

_SIGNS = re.compile(rb"(?i)rand|rng|seed|generator|shuffle|secrets|torch|jax|sklearn")


def global_state() -> str:
    return fingerprint(np.random.get_state(), random.getstate())  # noqa: NPY002


def may_be_random(solver: Any, problem: Problem) -> bool:
    """By its parameters and the words in its code. The caller also watches the global generators."""
    definition = getattr(solver, "function", type(solver))
    definition = getattr(definition, "func", definition)
    if inspect.isclass(definition) and is_packaged(definition):
        return solver.uses_seed(problem) if hasattr(solver, "uses_seed") else hasattr(solver, "seed")
    sources = user_code.sources_of(definition) or [source_of(definition)]
    return not all(sources) or any(map(_SIGNS.search, [*sources, repr(getattr(solver, "__dict__", "")).encode()]))
