# Non-negative factorisation by exact steps on each column in turn
# title: HALS
# style: 40
_target_: optrun.solvers.Alternating
update: hals
