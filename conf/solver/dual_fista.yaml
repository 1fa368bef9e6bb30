# Projected FISTA on the dual of TV denoising
_target_: optrun.solvers.DualFista
restart: false
