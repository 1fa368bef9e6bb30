"""The losses that `problem=linear_model` offers by name. The decorator `@packaged_loss` registers each."""

import functools
import importlib
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from optrun.problems.losses.samples import SampleLoss

LossClass = TypeVar("LossClass", bound=type[SampleLoss])


@dataclass(frozen=True)
class PackagedLoss:
    """The entry of one loss. `packaged_loss` describes the fields."""

    loss_class: type[SampleLoss]
    title: str
    keys: Mapping[str, str] = field(default_factory=dict)
    centres_features: bool = False


_entries: dict[str, PackagedLoss] = {}


def packaged_loss(
    name: str, *, title: str, keys: Mapping[str, str] | None = None, centres_features: bool = False
) -> Callable[[LossClass], LossClass]:
    """Return a class decorator that makes a `SampleLoss` available as `problem.loss=name`.

    Args:
        name: The value of `problem.loss`.
        title: What figures call a model with this loss, such as "Huber regression".
        keys: For each further argument of the class, the field of `LossKeys` that supplies it.
        centres_features: Whether standardising may centre the features of a model without an intercept, provided that
            its target is centred. Set it for a loss that depends only on the sum of squared residuals.
    """

    def register(loss_class: LossClass) -> LossClass:
        _entries[name] = PackagedLoss(loss_class, title, keys or {}, centres_features)
        return loss_class

    return register


@functools.cache
def packaged_losses() -> dict[str, PackagedLoss]:
    """Return the entries by name, in alphabetical order, after importing every module of this folder."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        importlib.import_module(f"{__package__}.{module.name}")
    return dict(sorted(_entries.items()))
