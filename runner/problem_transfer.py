"""Send a built problem to another process, and recognise a problem that another process has built for itself."""

import contextlib
import pickle
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from optrun.problems.isolation import isolated
from optrun.problems.problem import Problem
from optrun.problems.support.fingerprint import fingerprint
from optrun.runner.arithmetic import thread_pools
from optrun.runner.measuring.randomness import preserve_global_generators
from optrun.runner.storage.files import atomic_write


class _LayoutPreservingPickler(cloudpickle.Pickler):
    """This keeps the strides of an array. Pickle would make it contiguous, and its products could round differently."""

    def reducer_override(self, value: object) -> Any:
        if not isinstance(value, np.ndarray) or _is_contiguous(value):
            return super().reducer_override(value)
        base = value.base
        if not (isinstance(base, np.ndarray) and _is_contiguous(base)):
            raise pickle.PicklingError("an array is not a view of a contiguous array")
        return _view_of, (base, value.shape, value.dtype, value.ctypes.data - base.ctypes.data, value.strides)


def _is_contiguous(array: np.ndarray) -> bool:
    return array.flags.c_contiguous or array.flags.f_contiguous


def _view_of(
    base: np.ndarray, shape: tuple[int, ...], dtype: np.dtype, offset: int, strides: tuple[int, ...]
) -> np.ndarray:
    """Return a view into the memory of a contiguous array. The offset and the strides are in bytes."""
    return np.ndarray(shape, dtype, base.ravel(order="K"), offset, strides)


def store_problem(problem: Problem, path: Path) -> None:
    """Pickle a problem into a file. If an exact copy cannot be stored, raise an exception and leave no file."""
    with atomic_write(path) as file:
        _LayoutPreservingPickler(file).dump(problem)


def sample_values(problem: Problem) -> str:
    """Return a hash of the starting point, and of the values, the gradient and the prox at a fixed point near it.

    Two processes compare these hashes to tell whether they have built the same problem.
    """
    problem = isolated(problem)
    loss, regulariser = problem.loss, problem.regulariser
    point = problem.x0 + np.random.default_rng(0).random(problem.x0.shape)
    samples = [problem.x0]
    with thread_pools().limit(limits=1), np.errstate(all="ignore"), preserve_global_generators():
        for oracle in (loss.value, loss.gradient, regulariser.value, lambda x: regulariser.prox(x, 1.0)):
            with contextlib.suppress(Exception):  # the point may lie outside the domain of a user's term
                samples.append(np.array(oracle(point.copy()), dtype=float))
    return fingerprint(*samples)
