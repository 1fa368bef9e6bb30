# Proximal gradient whose step follows the local curvature
# title: Adaptive proximal gradient
# style: 46
_target_: optrun.solvers.AdaptiveGradient
step_size: null
