# Newton's method for a system of equations
# title: Newton–Raphson
# style: 37
_target_: optrun.solvers.NewtonRaphson
refresh: 1
