# The augmented Lagrangian method on x = z
# title: Augmented Lagrangian
# style: 28
# reserved: true
_target_: optrun.solvers.AugmentedLagrangian
step_size: null
momentum: none
inner_accuracy: 0.01
max_inner: 1000
