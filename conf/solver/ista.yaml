# Proximal gradient; projected gradient on a constraint
# title: ISTA
# style: 0
# reserved: true
_target_: optrun.solvers.ProximalGradient
momentum: none
restart: none
step: fixed
step_size: null
step_factor: 1.0
shrink: 0.5
growth: 1.0
