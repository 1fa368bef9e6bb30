# min ‖x‖₁ subject to Ax = b
defaults: [keys/generated@_here_, _self_]
_target_: optrun.problems.basis_pursuit
n: 100
p: 400
s: 15
