# Proximal quasi-Newton with the BFGS metric
# title: Proximal BFGS
# style: 5
# reserved: true
_target_: optrun.solvers.NewtonType
metric: bfgs
subsolver: auto
inner_stop: adaptive
inner_iterations: 10
max_inner: 1000
step: armijo
rescale: always
