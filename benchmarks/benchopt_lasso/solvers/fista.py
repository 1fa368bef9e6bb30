import numpy as np
from benchopt import BaseSolver


class Solver(BaseSolver):
    name = "fista"
    sampling_strategy = "callback"

    def set_objective(self, A, b):
        self.A, self.b = A, b

    def run(self, callback):
        step, s = 1 / np.linalg.norm(self.A, 2) ** 2, 1.0
        self.x = y = np.zeros(self.A.shape[1])
        while callback():
            v = y - step * (self.A.T @ (self.A @ y - self.b))
            new, next_s = np.sign(v) * np.maximum(np.abs(v) - step, 0), (1 + np.sqrt(1 + 4 * s * s)) / 2
            self.x, y, s = new, new + (s - 1) / next_s * (new - self.x), next_s

    def get_result(self):
        return {"x": self.x}
