# @package _global_
# Mirror descent on a smooth loss
experiment:
  about: "Mirror descent on a smooth loss"
  lesson: >-
    A smooth loss needs no diminishing step: any step whose model lies above f will do. With correlated columns, the
    distance defined by AᵀA needs very few iterations, though each projection is then a quadratic program.
  sweeps:
    - >-
      problem=simplex problem.n=200 problem.p=50 problem.s=25 problem.correlation=0.95 solver=mirror_descent
      solver.bregman=entropy
    - >-
      problem=simplex problem.n=200 problem.p=50 problem.s=25 problem.correlation=0.95 solver=mirror_descent
      solver.step=majorising solver.bregman=entropy,euclidean,gram
  claims:
    - "last relative_suboptimality: [bregman=entropy step=majorising] < 0.01 [bregman=entropy]"
    - "iteration to 1e-6: [bregman=gram] < 0.05 [bregman=euclidean]"
stop: {max_iter: 1000}
plot: {preset: slide, x: [iteration], xscale: log, bounds: false}
