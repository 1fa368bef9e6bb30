# ADMM on x = z, with residual balancing
# title: ADMM
# style: 22
# reserved: true
_target_: optrun.solvers.ADMM
step_size: null
balance: true
average: false
