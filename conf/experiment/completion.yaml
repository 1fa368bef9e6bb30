# @package _global_
# Matrix completion
experiment:
  about: "Matrix completion"
  lesson: >-
    A matrix of rank three comes back from 40% of its noisy entries. The prox of the nuclear norm is an SVD, and
    restarted momentum saves three quarters of them.
  sweeps:
    - problem=matrix_completion problem.size=60 solver=ista,fista_restart,admm
  claims:
    - "n_prox to 1e-9: [fista_restart] < 0.33 [ista]"
plot: {preset: slide, x: [n_prox], bounds: false}
