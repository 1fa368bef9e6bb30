# SAGA: stochastic gradients, with their variance reduced by a table of past gradients
# title: SAGA
# style: 45
_target_: optrun.solvers.SAGA
step_size: null
step_factor: 1.0
batch: 1
replacement: true
records: 1
