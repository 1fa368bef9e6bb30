# A gradient step on the loss inside the primal-dual method, for f(x) + g(x) + h(Lx)
_target_: optrun.solvers.CondatVu
step_size: null        # the primal step; null is step_factor/L of the loss
step_factor: 1.0
