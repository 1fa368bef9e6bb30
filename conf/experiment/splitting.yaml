# @package _global_
# The splitting methods on the lasso
experiment:
  about: "The splitting methods on the lasso"
  sweeps:
    - problem=lasso solver=douglas_rachford,peaceman_rachford,proximal_point solver.step_size=0.1
    - problem=lasso solver=admm,alm,fista
stop:
  max_iter: 1500
  max_seconds: 600
