# @package _global_
# A projection must use Newton's metric
experiment:
  about: "A projection must use Newton's metric"
  lesson: >-
    The point of the set nearest to Newton's step is not the minimiser, and projected Newton never leaves it.
    Proximal Newton projects in the norm of the Hessian.
  sweeps:
    - problem=quadratic_2d problem.lower=[-6,1] problem.x0=[-4,3] solver=projected_newton,prox_newton,ista
  claims:
    - "iteration to 1e-9: [prox_newton] < 4"
    - "last relative_suboptimality: 0.06 < [projected_newton]"
stop: {max_iter: 20}
plot: {preset: slide, x: [iteration], bounds: false, labels: {ista: Projected gradient}}
