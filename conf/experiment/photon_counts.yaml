# @package _global_
# Poisson data with general measurements
experiment:
  about: "Poisson data with general measurements"
  lesson: >-
    The Poisson likelihood has no Lipschitz gradient, but it is self-concordant. The analytic step needs no value of
    F, and keeps up with SPIRAL-TAP's line search. Its bound is for the average of its iterates, which is slower.
  sweeps:
    - >-
      problem=linear_model problem.loss=poisson_linear problem.regulariser=l1 problem.intercept=false problem.n=300
      problem.p=100 solver=sc_gradient,spiral_tap,prox_newton
    - >-
      problem=linear_model problem.loss=poisson_linear problem.regulariser=l1 problem.intercept=false problem.n=300
      problem.p=100 solver=sc_gradient solver.average=true
  claims:
    - "n_func to 1e-9: [sc_gradient] < 1"
    - "iteration to 1e-6: [sc_gradient] < 1.6 [spiral_tap]"
    - "iteration to 1e-9: [prox_newton] < 8"
stop: {max_iter: 1000}
plot: {preset: slide, x: [iteration], xscale: log}
