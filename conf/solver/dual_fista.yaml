# FISTA on the dual of a denoising problem
_target_: optrun.solvers.DualFista
restart: false
