"""The summary warns when F is nearly optimal but x is not."""

import numpy as np

from support import SMALL, command


def test_the_summary_gives_f_and_says_when_x_is_still_far(capsys):
    powers = np.arange(21.0)[:, None] ** np.arange(1, 6)
    np.savez("quintic.npz", A=powers, b=1 + powers @ 0.1 ** np.arange(1, 6))
    keys = "solver=auto", "problem=linear_model", "problem.regulariser=none", "problem.data=quintic.npz"
    printed = command(capsys, *keys, "stop.tol=1e-3", "plot.enabled=false")[1]
    assert "objective      F = " in printed and "x is STILL FAR" in printed and "best constant model" in printed
    assert "STILL FAR" not in command(capsys, *SMALL, "plot.enabled=false")[1]
