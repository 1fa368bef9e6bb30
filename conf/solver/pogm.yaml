# The proximal optimised gradient method
# title: POGM
# style: 47
_target_: optrun.solvers.POGM
horizon: null
restart: false
