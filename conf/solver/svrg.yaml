# SVRG: stochastic gradients, with their variance reduced by a periodic full gradient
# title: SVRG
# style: 44
_target_: optrun.solvers.SVRG
step_size: null
step_factor: 1.0
batch: 1
replacement: true
records: 1
