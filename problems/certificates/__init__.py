"""Lower bounds on the exact F* of the stored float64 data. Each is a dual objective with all rounding paid for."""
