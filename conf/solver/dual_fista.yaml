# FISTA on the dual of a denoising problem
# title: Dual FISTA
# style: 25
# reserved: true
_target_: optrun.solvers.DualFista
restart: false
