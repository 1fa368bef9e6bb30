# @package _global_
# Adaptive steps against tuned fixed ones
experiment:
  about: "Adaptive steps against tuned fixed ones"
  lesson: >-
    A step that follows the local curvature needs no tuning, and beats the best fixed step even with momentum.
    Anderson's extrapolation does better still, for an evaluation of F at each step.
  sweeps:
    - >-
      problem=linear_model problem.loss=logistic problem.intercept=false problem.regulariser=squared_l2
      problem.rho=1e-4 problem.data=mushrooms solver=ista,fista solver.step_factor=8,32,128
    - >-
      problem=linear_model problem.loss=logistic problem.intercept=false problem.regulariser=squared_l2
      problem.rho=1e-4 problem.data=mushrooms solver=adaptive_pg,anderson
  claims:
    - "n_grad to 1e-6: [adaptive_pg] < 0.6 [fista step_factor=32]"
    - "n_grad to 1e-9: [adaptive_pg] < 1300"
    - "n_grad to 1e-9: [anderson] < 0.6 [adaptive_pg]"
stop: {max_iter: 1300}
plot: {preset: slide, x: [n_grad], select: n_grad}
