"""These modules bound rounding errors, so that a lower bound on the optimal value F* holds in exact arithmetic."""
