# Cyclic coordinate descent, one epoch an iteration
_target_: optrun.solvers.CoordinateDescent
