# Proximal quasi-Newton with the BFGS metric
_target_: optrun.solvers.NewtonType
metric: bfgs
subsolver: auto        # auto, cd or fista
inner_stop: adaptive   # adaptive, exact or fixed
inner_iterations: 10   # for inner_stop=fixed
max_inner: 1000
step: armijo           # armijo or full
rescale: always        # shrink the matrix to agree with a step: never, first or always
