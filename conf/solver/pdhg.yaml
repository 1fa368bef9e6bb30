# The primal-dual method of Chambolle and Pock, for the TV problems
_target_: optrun.solvers.PrimalDual
balance: 1.0           # scales the primal step up and the dual steps down
