# @package _global_
# No first-order method beats 1/k²
experiment:
  about: "No first-order method beats 1/k²"
  lesson: >-
    Each gradient reaches one more of the 201 coordinates, so no method in the span of its gradients gets under the
    black line. At k = 100, for which this function is made, that line is above 3LR²/(32(k + 1)²), and FISTA is within
    a factor of three of it.
  sweeps:
    - problem=worst_function solver=gd,fista,lbfgs
  claims:
    - "last suboptimality: 6.1e-4 < [lbfgs]"
    - "last suboptimality: [fista] < 3 [lbfgs]"
    - "last suboptimality: [fista] < 0.3 [gd]"
stop: {max_iter: 100}
plot: {preset: slide, x: [iteration], y: suboptimality, xscale: log}
