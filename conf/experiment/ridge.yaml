# @package _global_
# Sublinear and linear rates of gradient descent
experiment:
  about: "Sublinear and linear rates of gradient descent"
  lesson: >-
    With μ = 0 and eigenvalues over eight decades, the error and its bound flatten out. A ridge makes κ about 100:
    both become straight, and the distance to x* falls linearly too.
  sweeps:
    - problem=ridge problem.n=200 problem.p=400 problem.condition=1e8 problem.rho=0 solver=gd
    - problem=ridge problem.n=200 problem.p=400 problem.condition=1e8 problem.rho_ratio=0.01 solver=gd
  claims:
    - "iteration to 1e-6: [rho_ratio=0.01] < 0.5 [rho=0]"
stop: {max_iter: 1000}
plot: {preset: slide, x: [iteration], y: suboptimality, grid: true}
