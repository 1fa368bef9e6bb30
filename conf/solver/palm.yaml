# Non-negative factorisation by proximal gradient steps on each factor in turn
_target_: optrun.solvers.Alternating
update: palm
