# Proximal Newton for graphical lasso by matrix products alone
# title: Dual proximal Newton
# style: 21
# reserved: true
_target_: optrun.solvers.DualNewton
step: analytic
inner_gap: 0.1
max_inner: 2000
