# Mirror descent; entropic descent on the simplex
# title: Mirror descent
# style: 27
# reserved: true
_target_: optrun.solvers.MirrorDescent
bregman: auto
step_size: null
lipschitz: 0.0
horizon: null
step: diminishing
