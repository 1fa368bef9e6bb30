# Non-negative factorisation by Lee and Seung's multiplicative updates
_target_: optrun.solvers.Alternating
update: multiplicative
