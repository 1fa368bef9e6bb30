# The primal-dual method of Chambolle and Pock, for any sum of terms behind linear maps
# title: PDHG
# style: 17
# reserved: true
_target_: optrun.solvers.PrimalDual
balance: 1.0
