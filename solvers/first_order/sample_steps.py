"""The stochastic proximal gradient step that SGD, SVRG and SAGA have in common, written plainly.

The loss is the mean of n functions fᵢ with ∇fᵢ(x) = sᵢ(x)·aᵢ + ridge∘x, where aᵢ is row i of the data matrix, sᵢ is the
derivative of sample i's loss in its score aᵢᵀx, and ∘ is the entrywise product. The array `ridge` holds the weights of
the loss's own term ½ Σⱼ ridgeⱼxⱼ². With stored derivatives s̄ᵢ, a step of size t on the batch B is

    x⁺ = prox_{tg}(x − t·[(1/|B|) Σ_{i∈B} (sᵢ(x) − s̄ᵢ)aᵢ + (1/n) Σᵢ s̄ᵢaᵢ + ridge∘x]).

This file is the definition. `compiled_steps.py` takes the same steps faster, and reports the same costs.
"""

import numpy as np

from optrun.problems.capabilities import LinearModel, require
from optrun.problems.core import Array
from optrun.problems.meter import count_products
from optrun.problems.problem import Problem


class SampleSteps:
    """This object holds the state of a stochastic method, and advances it.

    Args:
        problem: A problem whose loss is a linear model.
        batch: The number of samples in one step.
        average: Whether the caller will use `sum_of_iterates`.

    Attributes:
        x: The current iterate.
        stored_derivatives: The s̄ᵢ, which start at zero. With several targets each sample has a row of them.
        mean_stored_gradient: (1/n) Σ s̄ᵢaᵢ, in the shape of x.
        sum_of_iterates: The sum of the iterates after each step so far.
        n_steps: The number of steps so far.
    """

    def __init__(self, problem: Problem, batch: int, average: bool = False) -> None:
        self.problem = problem
        self.f = require(problem.loss, LinearModel)
        self.batch = batch
        self.average = average
        self.x = problem.x0
        self.stored_derivatives = np.zeros(self.f.b.shape[: problem.x0.ndim])
        self.mean_stored_gradient = np.zeros_like(problem.x0)
        self.sum_of_iterates = np.zeros_like(problem.x0)
        self.n_steps = 0

    def take_snapshot(self) -> None:
        """Store the derivatives of all samples at the current x, as SVRG does. This costs one full gradient."""
        f = self.f
        self.stored_derivatives = f.sample_slopes(self.x, np.arange(f.n_samples))
        self.mean_stored_gradient = f.adjoint_product(self.stored_derivatives, self.x.shape) / f.n_samples

    def take_steps(self, rows: Array, t: float, *, store: bool = False) -> None:
        """Cut the sample indices `rows` into batches, and take a step of size t on each batch.

        With `store`, the derivatives that a step computes replace the stored ones, as in SAGA.
        """
        f, g = self.f, self.problem.regulariser
        for batch in np.split(rows, range(self.batch, len(rows), self.batch)):
            derivatives = f.sample_slopes(self.x, batch)  # the sᵢ(x)
            changes = derivatives - self.stored_derivatives[batch]
            gradient_change = f.by_rows[batch].T @ changes
            count_products(len(batch) / f.n_samples)
            estimate = gradient_change / len(batch) + self.mean_stored_gradient + f.ridge_weights * self.x
            self.x = g.prox(self.x - t * estimate, t)
            self.sum_of_iterates = self.sum_of_iterates + self.x
            self.n_steps += 1
            if store:
                distinct, first_positions = np.unique(batch, return_index=True)
                if len(distinct) < len(batch):  # a sample that was drawn twice is still stored only once
                    gradient_change = f.by_rows[distinct].T @ changes[first_positions]
                self.mean_stored_gradient = self.mean_stored_gradient + gradient_change / f.n_samples
                self.stored_derivatives[batch] = derivatives
