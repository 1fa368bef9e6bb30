# Cyclic coordinate descent, with one epoch in each iteration
# title: Coordinate descent
# style: 7
# reserved: true
_target_: optrun.solvers.CoordinateDescent
