# ½‖Ax − b‖² or ‖Ax − b‖₁ over the unit simplex
# reserved: true
defaults: [keys/generated@_here_, _self_]
_target_: optrun.problems.simplex
loss: least_squares
n: 100
p: 200
noise: 0.1
