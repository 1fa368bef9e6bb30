# Non-negative factorisation by exact steps on each column in turn
_target_: optrun.solvers.Alternating
update: hals
