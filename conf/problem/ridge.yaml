# ½‖Ax − b‖² + (ρ/2)‖x‖², all of it smooth
# reserved: true
defaults: [keys/generated@_here_, _self_]
_target_: optrun.problems.ridge
rho: 0.0
rho_ratio: null
n: 500
p: 2000
noise: 1.0e-3
