# Proximal quasi-Newton with the limited-memory BFGS metric
# title: Proximal L-BFGS
# style: 4
# reserved: true
_target_: optrun.solvers.NewtonType
metric: lbfgs
memory: 50
subsolver: auto
inner_stop: adaptive
inner_iterations: 10
max_inner: 1000
step: armijo
