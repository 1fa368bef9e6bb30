# The proximal bundle method, with serious and null steps
# title: Bundle method
# style: 29
# reserved: true
_target_: optrun.solvers.ProximalBundle
size: 30
step_size: null
serious_share: 0.1
max_inner: 200
