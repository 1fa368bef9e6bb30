# @package _global_
# First-order and Newton-type methods on the lasso, two trials
experiment:
  about: "First-order and Newton-type methods on the lasso, two trials"
  sweeps:
    - problem=lasso seed=0,1 solver=ista,fista,fista_restart
    - problem=lasso seed=0,1 solver=fista solver.step=backtracking solver.growth=1.1
    - problem=lasso seed=0,1 solver=prox_sr1,prox_lbfgs,prox_newton
stop:
  max_iter: 6000
  max_seconds: 600
