# Proximal gradient with safeguarded Anderson extrapolation
# title: Anderson acceleration
# style: 48
_target_: optrun.solvers.Anderson
memory: 5
