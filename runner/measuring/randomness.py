"""This module decides whether a solver's iterates may depend on the seed.

A deterministic run is copied to the other seeds of a sweep instead of being repeated. Calling a random solver
deterministic would give wrong curves, so every uncertain case counts as random.
"""

import inspect
import random
import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from optrun.problems.capabilities import is_packaged
from optrun.problems.problem import Problem
from optrun.problems.support.fingerprint import fingerprint, source_of
from optrun.runner.config import user_code

_WORDS_THAT_SUGGEST_RANDOMNESS = re.compile(rb"(?i)rand|rng|seed|generator|shuffle|secrets|torch|jax|sklearn")


def global_state() -> str:
    """Return a hash of the states of NumPy's and Python's global random generators."""
    version, words, next_gaussian = random.getstate()
    return fingerprint(np.random.get_state(), version, np.array(words), next_gaussian)  # noqa: NPY002


@contextmanager
def preserve_global_generators() -> Iterator[None]:
    """Undo the block's draws from NumPy's and Python's global random generators."""
    numpy_state, python_state = np.random.get_state(), random.getstate()  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(numpy_state)  # noqa: NPY002
        random.setstate(python_state)


def may_be_random(solver: object, problem: Problem) -> bool:
    """Return whether the solver's iterates on this problem may depend on the seed.

    For a packaged solver this is `solver.uses_seed(problem)`, or if it lacks that method, whether it has a `seed`.
    A user's solver counts as random if its source or its parameters contain a word such as "rand" or "seed", or if its
    source cannot be read. Callers should also compare `global_state()` before and after the run, to detect draws that
    a library makes.
    """
    definition = getattr(solver, "function", type(solver))  # A `FunctionSolver` keeps the user's function there.
    definition = getattr(definition, "func", definition)  # Unwrap a functools.partial.
    if inspect.isclass(definition) and is_packaged(definition):
        if hasattr(solver, "uses_seed"):
            return solver.uses_seed(problem)
        return hasattr(solver, "seed")
    sources = user_code.sources_of(definition) or [source_of(definition)]
    if not all(sources):
        return True
    parameters = repr(getattr(solver, "__dict__", "")).encode()
    return any(_WORDS_THAT_SUGGEST_RANDOMNESS.search(text) for text in [*sources, parameters])
