# ADMM on x = z, with residual balancing
_target_: optrun.solvers.ADMM
step_size: null        # one over the first penalty; null takes ten over the curvature at the start
balance: true
average: false         # report the running average
