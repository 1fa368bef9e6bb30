# Stochastic gradients with their variance reduced by a table
_target_: optrun.solvers.SAGA
step_size: null        # null takes step_factor/(3 L_max)
step_factor: 1.0
batch: 1
replacement: true      # false shuffles the samples for each pass
records: 1             # in each pass over the samples
