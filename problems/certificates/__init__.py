"""Prove lower bounds on the optimal value F* of the stored float64 data, allowing for every rounding error."""
