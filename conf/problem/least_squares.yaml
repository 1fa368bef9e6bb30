# ½‖Ax − b‖² + a regulariser or constraint chosen by name
# reserved: true
defaults: [keys/generated@_here_, keys/penalty@_here_, _self_]
_target_: optrun.problems.least_squares
regulariser: elastic_net
rho: 5.0
n: 80
p: 144
noise: 0.1
