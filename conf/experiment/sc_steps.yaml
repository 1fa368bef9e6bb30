# @package _global_
# The four step rules of self-concordant proximal Newton on lymph
experiment:
  about: "The four step rules of self-concordant proximal Newton on lymph"
  sweeps:
    - problem=graphical_lasso problem.data=lymph solver=sc_newton solver.step=analytic,backtracking,enhanced,forward
stop:
  max_iter: 60
  max_seconds: 600
plot:
  x: [iteration, n_func, time]
