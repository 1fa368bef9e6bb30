# Non-negative factorisation by Lee and Seung's multiplicative updates
# title: Multiplicative updates
# style: 41
_target_: optrun.solvers.Alternating
update: multiplicative
