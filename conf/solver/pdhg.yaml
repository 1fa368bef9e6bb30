# The primal-dual method of Chambolle and Pock, for any sum of terms composed with linear operators
# title: PDHG
# style: 17
# reserved: true
_target_: optrun.solvers.PrimalDual
balance: 1.0
