"""A run is copied to the other seeds of a sweep only if it cannot depend on the seed."""

import numpy as np

from optrun import runner
from support import sweep, write


def compare(*arguments):
    return runner.compare(*arguments, "plot.enabled=false", quiet=True)


def test_a_seed_that_changes_nothing_is_not_run_and_one_that_does_is():
    def noisy(problem, record):
        rng = np.random.default_rng()
        while True:
            record(rng.normal(size=problem.x0.shape))

    table = compare("lasso data=diabetes rho_ratio=0.1", ["fista", noisy], "seed=0,1,2", "stop.max_iter=5").table()
    assert list(table.runs) == [1, 3]
    assert list(compare("lasso n=9 p=9", "fista", "seed=0,1,2", "stop.max_iter=5").table().runs) == [3]


def test_a_solver_file_is_random_if_a_module_that_it_imports_is():
    write("class/noise.py", "import numpy as np\ndef draw(): return np.random.default_rng().normal()")
    write("class/mine.py", "import noise\ndef solve(problem, record):\n    record(problem.x0 + noise.draw())")
    first, second = sweep("solver=class/mine.py", "problem.data=diabetes", "seed=0,1", "stop.max_iter=1")
    assert first.solution["x"][0] != second.solution["x"][0]
