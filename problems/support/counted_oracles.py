"""Wrappers that report each call of a term's oracles (value, gradient, Hessian, prox) to a meter.

The runner wraps the terms that it gives to a solver. A solver that builds new terms wraps those in the same way.
"""

import copy
from collections.abc import Callable, Mapping
from typing import ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from optrun.problems.core import Array, InputError
from optrun.problems.meter import Meter, OracleCount
from optrun.problems.support.array_libraries import with_numpy_arguments

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
AnyTerm = TypeVar("AnyTerm")

# The count to which each method adds. `prox_near` is an inexact prox, and `vertex` minimises a linear function.
LOSS_ORACLES: Mapping[str, OracleCount] = {
    "value": "func",
    "gradient": "grad",
    "hessian": "hess",
    "prox": "prox",
    "prox_near": "prox",
}
REGULARISER_ORACLES: Mapping[str, OracleCount] = dict.fromkeys(("prox", "prox_near", "project", "vertex"), "prox")
SAMPLE_ORACLES = ("sample_gradient", "sample_slopes")  # these differentiate a finite sum over some of its samples


def counted_oracle(
    oracle: Callable[Arguments, Result], meter: Meter, count: OracleCount
) -> Callable[Arguments, Result]:
    """Return a function that adds one to the named count of the meter and then calls the oracle."""

    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        meter.add_call(count)
        return oracle(*arguments, **keywords)

    return call


def counted_loss(loss: AnyTerm, meter: Meter, wrapper: AnyTerm | None = None) -> AnyTerm:
    """Return a copy of the loss whose values, gradients, Hessians and proxes are counted.

    A gradient over k of the n samples of a finite sum counts as k/n gradients.

    Args:
        loss: The term that does the computing. The calls that it makes to its own methods are not counted.
        meter: The meter that receives the counts.
        wrapper: The copy to modify and return. By default a shallow copy is made.
    """
    wrapper = _with_counted_oracles(loss, LOSS_ORACLES, meter, wrapper)
    n_samples = getattr(loss, "n_samples", None)
    for name in SAMPLE_ORACLES:
        if n_samples is not None and hasattr(loss, name):
            vars(wrapper)[name] = _counted_sample_oracle(with_numpy_arguments(getattr(loss, name)), meter, n_samples)
    return wrapper


def counted_regulariser(regulariser: AnyTerm, meter: Meter, wrapper: AnyTerm | None = None) -> AnyTerm:
    """Return a copy of the regulariser whose proxes, projections and linear minimisations each count as a prox.

    The arguments are those of `counted_loss`.
    """
    return _with_counted_oracles(regulariser, REGULARISER_ORACLES, meter, wrapper)


def _with_counted_oracles(
    term: AnyTerm, oracles: Mapping[str, OracleCount], meter: Meter, wrapper: AnyTerm | None
) -> AnyTerm:
    """Redirect the oracles of a copy of the term to the term itself, which the copy keeps as `uncounted`.

    A copy is used, and not a proxy object, so that `isinstance` checks still hold.
    """
    if not hasattr(term, "__dict__"):
        name = type(term).__name__
        raise InputError(f"Calls to {name} cannot be counted, because it has __slots__. Remove them from the class.")
    if wrapper is None:
        wrapper = copy.copy(term)
        # A plain copy would lose the conversions of JAX or PyTorch arrays, which are attributes of the term.
        vars(wrapper).update({name: value for name, value in vars(term).items() if name != "__getstate__"})
    vars(wrapper)["uncounted"] = term
    for name, count in oracles.items():
        if hasattr(term, name):
            vars(wrapper)[name] = counted_oracle(with_numpy_arguments(getattr(term, name)), meter, count)
    return wrapper


def _counted_sample_oracle(
    oracle: Callable[[Array, ArrayLike | slice], Array], meter: Meter, n_samples: int
) -> Callable[[Array, ArrayLike | slice], Array]:
    """Count a call on some rows (an index, indices, a mask or a slice) as their fraction of a gradient."""

    def call(x: Array, rows: ArrayLike | slice) -> Array:
        selection = np.asarray(range(n_samples)[rows] if isinstance(rows, slice) else rows)
        n_selected = selection.sum() if selection.dtype == bool else selection.size
        meter.add_call("grad", n_selected / n_samples)
        return oracle(x, rows)

    return call
