# The augmented Lagrangian method on x = z
_target_: optrun.solvers.AugmentedLagrangian
step_size: null        # one over the penalty; null takes ten over the curvature at the start
momentum: none         # of the multiplier: none, nesterov or simple
inner_accuracy: 0.01
max_inner: 1000
