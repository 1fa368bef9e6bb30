# The proximal optimised gradient method
_target_: optrun.solvers.POGM
horizon: null          # the step that takes the last-step rule
restart: false
