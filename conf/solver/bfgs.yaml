# BFGS for smooth problems
# title: BFGS
# style: 15
# reserved: true
_target_: optrun.solvers.NewtonType
metric: inverse_bfgs
step: armijo
