# Newton's method for smooth problems: damped, pure or frozen
_target_: optrun.solvers.NewtonType
metric: hessian
smooth_only: true
step: armijo           # armijo is damped Newton, and full is pure
refresh: 1             # evaluate the Hessian every so many steps
inner_stop: exact      # of conjugate gradients: exact, adaptive or fixed
inner_iterations: 10   # for inner_stop=fixed
max_inner: 1000
damping: 0.0
