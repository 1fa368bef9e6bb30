# @package _global_
# How accurately to solve Newton's subproblem
experiment:
  about: "How accurately to solve Newton's subproblem"
  lesson: >-
    A fixed number of sweeps, here one, gives a linear tail. The adaptive rule keeps the superlinear tail of exact
    solves, for a fraction of their sweeps.
  sweeps:
    - problem=graphical_lasso problem.data=leukemia solver=prox_newton solver.inner_stop=adaptive,exact
    - >-
      problem=graphical_lasso problem.data=leukemia solver=prox_newton solver.inner_stop=fixed
      solver.inner_iterations=1
  claims:
    - "iteration to 1e-9: [inner_stop=adaptive] < 11"
    - "iteration to 1e-9: [inner_stop=adaptive] < 0.7 [inner_stop=fixed]"
    - "n_inner to 1e-9: [inner_stop=adaptive] < 0.3 [inner_stop=exact]"
stop: {tol: 1.0e-12, max_iter: 25, max_seconds: 1800}
plot: {preset: slide, x: [iteration, n_inner]}
