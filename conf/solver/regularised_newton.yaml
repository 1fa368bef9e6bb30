# Newton's method with a shift of √(M‖∇f‖/2), for smooth problems
# title: Regularised Newton
# style: 54
_target_: optrun.solvers.RegularisedNewton
cubic_weight: 1.0
adaptive: true
