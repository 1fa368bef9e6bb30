# A gradient step on the loss inside the primal-dual method, for f(x) + g(x) + h(Lx)
# title: Condat–Vũ
# style: 49
_target_: optrun.solvers.CondatVu
step_size: null
step_factor: 1.0
