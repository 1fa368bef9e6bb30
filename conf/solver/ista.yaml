# Proximal gradient; projected gradient on a constraint
_target_: optrun.solvers.ProximalGradient
momentum: none       # none, nesterov, simple for k/(k + 3), or optimal, which uses μ
restart: none        # none, gradient or function
step: fixed          # fixed or backtracking
step_size: null      # the fixed step, or the first of backtracking; null finds it
step_factor: 1.0     # without step_size, the fixed step is this over L
shrink: 0.5
growth: 1.0          # backtracking first tries this times the last step
