# AdaGrad with momentum, and with running means in place of sums
# title: Adam
# style: 56
_target_: optrun.solvers.Adam
step_size: null
epsilon: 1.0e-8
batch: null
beta1: 0.9
beta2: 0.999
step: constant
