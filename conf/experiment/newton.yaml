# @package _global_
# Newton's method squares the distance
experiment:
  about: "Newton's method squares the distance"
  lesson: >-
    With μ > 0 and a Lipschitz Hessian, each full step at least squares the distance, up to a constant. A frozen
    Hessian converges only linearly until it is refreshed.
  sweeps:
    - >-
      problem=linear_model problem.loss=logistic problem.intercept=false problem.regulariser=squared_l2
      problem.rho=0.01 problem.p=5 problem.s=5 solver=newton
    - >-
      problem=linear_model problem.loss=logistic problem.intercept=false problem.regulariser=squared_l2
      problem.rho=0.01 problem.p=5 problem.s=5 solver=newton solver.refresh=3
  claims:
    - "iteration to 1e-9: [newton] < 6"
    - "iteration to 1e-9: [newton] < [refresh=3]"
stop: {tol: 1.0e-13}
plot: {preset: slide, x: [iteration], y: distance}
