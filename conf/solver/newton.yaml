# Newton's method for smooth problems: damped, pure or frozen
# title: Newton
# style: 16
# reserved: true
_target_: optrun.solvers.NewtonType
metric: hessian
smooth_only: true
step: armijo
refresh: 1
inner_stop: exact
inner_iterations: 10
max_inner: 1000
damping: 0.0
