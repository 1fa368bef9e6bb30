# ½‖Ax − b‖² + ρ‖x‖₁
# reserved: true
defaults: [keys/generated@_here_, _self_]
_target_: optrun.problems.lasso
rho: 1.0
rho_ratio: null
n: 750
p: 2000
noise: 1.0e-3
