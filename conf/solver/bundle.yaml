# The proximal bundle method, with serious and null steps
_target_: optrun.solvers.ProximalBundle
size: 30               # the most tangents kept
step_size: null        # the first t; null guesses it
serious_share: 0.1
max_inner: 200
