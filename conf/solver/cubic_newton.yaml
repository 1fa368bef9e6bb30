# Newton's method with a cubic term in its model, for smooth problems
# title: Cubic Newton
# style: 53
_target_: optrun.solvers.CubicNewton
cubic_weight: 1.0
adaptive: true
