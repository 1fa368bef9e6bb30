# @package _global_
# Inner stopping rules of proximal Newton on leukemia
experiment:
  about: "Inner stopping rules of proximal Newton on leukemia"
  sweeps:
    - problem=graphical_lasso problem.data=leukemia solver=prox_newton solver.inner_stop=adaptive,exact,fixed
stop:
  max_iter: 40
  max_seconds: 1800
plot:
  x: [iteration, n_inner, time]
