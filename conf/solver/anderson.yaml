# Proximal gradient with safeguarded Anderson extrapolation
_target_: optrun.solvers.Anderson
memory: 5
