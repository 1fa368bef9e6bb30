# Proximal stochastic gradient descent, for linear models
_target_: optrun.solvers.SGD
step: constant         # constant, sqrt for 1/√k, or inverse for 1/(μk)
step_size: null        # null takes step_factor/(3 L_max)
step_factor: 1.0
batch: 1
replacement: true      # false shuffles the samples for each pass
records: 1             # in each pass over the samples
average: false         # report the mean of all iterates
