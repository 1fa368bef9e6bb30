# @package _global_
# Projected gradient against Nesterov's method, and entropic descent on the simplex
experiment:
  about: "Projected gradient against Nesterov's method, and entropic descent on the simplex"
  sweeps:
    - problem=least_squares problem.regulariser=box solver=ista,fista
    - problem=simplex problem.loss=least_squares solver=ista,fista,mirror_descent
    - problem=simplex problem.loss=l1 problem.p=1000 problem.s=5 solver=mirror_descent,subgradient
stop:
  max_iter: 5000
