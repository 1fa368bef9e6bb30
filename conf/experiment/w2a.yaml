# @package _global_
# First-order and Newton-type methods on logistic regression with the real w2a
experiment:
  about: "First-order and Newton-type methods on logistic regression with the real w2a"
  sweeps:
    - problem=w2a solver=fista,sparsa,prox_lbfgs,prox_bfgs,prox_newton
stop:
  max_seconds: 600
