# @package _global_
# Large logistic regression on synthetic data, dense and sparse
experiment:
  about: "Large logistic regression on synthetic data, dense and sparse"
  sweeps:
    - problem=logistic problem.n=5000 problem.p=6000 problem.rho_ratio=0.05 solver=fista,sparsa,prox_newton
    - >-
      problem=logistic problem.n=542000 problem.p=47000 problem.density=0.00157 problem.rho_ratio=0.05
      solver=fista,sparsa,prox_newton
stop:
  max_iter: 1000
  max_seconds: 1800
plot:
  x: [n_grad, n_prox, time]
