"""Sparse logistic regression with a loss that JAX differentiates. Run it with `python autodiff.py`."""

import jax
import jax.numpy as jnp

from optrun import problems, runner

jax.config.update("jax_enable_x64", True)  # JAX computes in float32 by default
A = jax.random.normal(jax.random.key(0), (200, 50))
labels = jnp.sign(A[:, :5].sum(axis=1))


class Logistic:
    least_value = 0.0  # with a lower bound on the loss, F* is certified globally

    def __init__(self, A, labels):
        self.value = jax.jit(lambda x: jnp.logaddexp(0, -labels * (A @ x)).mean())
        self.gradient = jax.jit(jax.grad(self.value))


problem = problems.Problem(Logistic(A, labels), problems.L1(0.02), jnp.zeros(50))
runner.compare(problem, ["ista", "fista"])
