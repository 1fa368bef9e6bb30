# AdaGrad: each entry's step size is inversely proportional to the root of its summed squared gradients
# title: AdaGrad
# style: 55
_target_: optrun.solvers.AdaGrad
step_size: null
epsilon: 1.0e-8
batch: null
