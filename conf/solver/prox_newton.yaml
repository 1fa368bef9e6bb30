# Proximal Newton: glmnet's scheme for logistic, QUIC's for graphical lasso
# title: Proximal Newton
# style: 6
# reserved: true
_target_: optrun.solvers.NewtonType
metric: hessian
subsolver: auto
inner_stop: adaptive
inner_iterations: 10
max_inner: 1000
step: armijo
refresh: 1
damping: 1.0e-3
