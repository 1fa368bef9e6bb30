# @package _global_
# Large logistic regression on synthetic data
experiment:
  about: "Large logistic regression on synthetic data"
  lesson: >-
    Newton's handful of gradients does not grow with the problem. On the sparse one the intercept's column makes L
    large, and FISTA's fixed step suffers.
  sweeps:
    - problem=logistic problem.n=5000 problem.p=6000 problem.rho_ratio=0.05 solver=fista,sparsa,prox_newton
    - >-
      problem=logistic problem.n=542000 problem.p=47000 problem.density=0.00157 problem.rho_ratio=0.05
      solver=fista,sparsa,prox_newton
  claims:
    - "n_grad to 1e-9: [n=5000 prox_newton] < 8"
    - "n_grad to 1e-9: [n=542000 prox_newton] < 8"
    - "n_grad to 1e-3: [n=542000 sparsa] < 0.5 [n=542000 fista]"
stop: {max_iter: 100, max_seconds: 1800}
plot: {preset: slide, x: [n_grad], grid: true}
