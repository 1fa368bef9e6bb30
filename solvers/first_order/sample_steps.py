"""The step that SGD, SVRG and SAGA share, as it is defined. ``compiled_steps.py`` takes the same steps faster."""

from typing import cast

import numpy as np

from optrun.problems.core import Array
from optrun.problems.losses.samples import SampleLoss
from optrun.problems.meter import count_products
from optrun.problems.problem import Problem


class SampleSteps:
    """x, and the kept gradients: vᵢ = kept[i]·aᵢ, with their mean. With `average`, also the total of all iterates."""

    def __init__(self, problem: Problem, batch: int, average: bool = False) -> None:
        self.f = cast(SampleLoss, problem.loss)
        self.problem, self.batch, self.average = problem, batch, average
        self.x, self.kept, self.mean = (
            problem.x0,
            np.zeros(self.f.b.shape[: problem.x0.ndim]),
            np.zeros_like(problem.x0),
        )
        self.total, self.count = np.zeros_like(problem.x0), 0

    def keep_all(self) -> None:
        self.kept = self.f.sample_slopes(self.x, np.arange(self.f.n_samples))
        self.mean = self.f.map_for(self.x.shape).T @ self.kept / self.f.n_samples

    def take(self, rows: Array, t: float, *, renew: bool = False) -> None:
        """A step for each batch of these rows. With `renew`, their gradients are kept."""
        f, g = self.f, self.problem.regulariser
        for batch in np.split(rows, range(self.batch, len(rows), self.batch)):
            slopes = f.sample_slopes(self.x, batch)
            count_products(len(batch) / f.n_samples)
            change = slopes - self.kept[batch]
            estimate = f.by_rows[batch].T @ change / len(batch) + self.mean + f.ridge_weights * self.x
            self.x = g.prox(self.x - t * estimate, t)
            self.total, self.count = self.total + self.x, self.count + 1
            if renew:
                distinct, first = np.unique(batch, return_index=True)
                self.mean = self.mean + f.by_rows[distinct].T @ change[first] / f.n_samples
                self.kept[batch] = slopes
