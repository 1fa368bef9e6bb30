# ADMM on z = Lx, with one proximal gradient step in place of the solve for x
# title: Linearised ADMM
# style: 51
_target_: optrun.solvers.LinearisedADMM
balance: 1.0
