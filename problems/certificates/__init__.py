"""Lower bounds on F*. Each is the dual objective at a point that is first made feasible."""
