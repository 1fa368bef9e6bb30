# Proximal Newton: glmnet's scheme for logistic, QUIC's for graphical lasso
_target_: optrun.solvers.NewtonType
metric: hessian
subsolver: auto        # auto, cd or fista
inner_stop: adaptive   # adaptive, exact or fixed
inner_iterations: 10   # for inner_stop=fixed
max_inner: 1000
step: armijo           # armijo or full
refresh: 1             # evaluate the Hessian every so many steps
damping: 1.0e-3        # a multiple of I that vanishes at the optimum, for singular Hessians
