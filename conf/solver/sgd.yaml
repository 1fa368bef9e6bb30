# Proximal stochastic gradient descent, for linear models
# title: SGD
# style: 43
_target_: optrun.solvers.SGD
step: constant
step_size: null
step_factor: 1.0
batch: 1
replacement: true
records: 1
average: false
