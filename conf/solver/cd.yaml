# Cyclic coordinate descent, one epoch an iteration
# title: Coordinate descent
# style: 7
# reserved: true
_target_: optrun.solvers.CoordinateDescent
