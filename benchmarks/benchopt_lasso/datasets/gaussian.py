import numpy as np
from benchopt import BaseDataset


class Dataset(BaseDataset):
    """The draws of optrun's default lasso, made here so that benchopt does not pay for importing optrun."""

    name = "gaussian"

    def get_data(self):
        rng = np.random.default_rng(0)
        A, x = rng.standard_normal((750, 2000)), np.zeros(2000)
        x[rng.choice(2000, 200, replace=False)] = rng.standard_normal(200)
        return {"A": A, "b": A @ x + 1e-3 * rng.standard_normal(750)}
