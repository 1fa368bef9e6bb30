# Non-negative factorisation by proximal gradient steps on each factor in turn
# title: PALM
# style: 39
_target_: optrun.solvers.Alternating
update: palm
