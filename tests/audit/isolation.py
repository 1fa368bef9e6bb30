"""The function that the audit's processes run. A process that is not forked cannot import it from `__main__.py`."""

import contextlib
import tempfile

from threadpoolctl import threadpool_limits


def judge_apart(judge_of_seed, seed):
    """Return the finding for one seed, which is judged in a temporary folder and on one thread."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), threadpool_limits(1):
        return judge_of_seed(seed)
