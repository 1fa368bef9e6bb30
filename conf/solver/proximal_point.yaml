# The proximal point method: exact for smooth least squares, else by an inner FISTA
# title: Proximal point
# style: 26
# reserved: true
_target_: optrun.solvers.ProximalPoint
step_size: null
inner_accuracy: 0.01
max_inner: 1000
