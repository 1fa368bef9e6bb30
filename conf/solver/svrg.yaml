# Stochastic gradients with their variance reduced by a snapshot
_target_: optrun.solvers.SVRG
step_size: null        # null takes step_factor/(3 L_max)
step_factor: 1.0
batch: 1
replacement: true      # false shuffles the samples for each pass
records: 1             # in each pass over the samples
