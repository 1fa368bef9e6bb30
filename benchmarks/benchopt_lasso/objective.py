"""The default lasso and plain FISTA as a benchopt benchmark, for benchmarks/overhead.py."""

import numpy as np
from benchopt import BaseObjective


class Objective(BaseObjective):
    name = "lasso"

    def set_data(self, A, b):
        self.A, self.b = A, b

    def evaluate_result(self, x):
        residual = self.A @ x - self.b
        return {"value": 0.5 * residual @ residual + np.abs(x).sum()}

    def get_one_result(self):
        return {"x": np.zeros(self.A.shape[1])}

    def get_objective(self):
        return {"A": self.A, "b": self.b}
