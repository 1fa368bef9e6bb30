# @package _global_
# BFGS, DFP and SR1
experiment:
  about: "BFGS, DFP and SR1"
  lesson: >-
    All three learn the Hessian from gradients. With Armijo's inexact steps DFP is slow to forget a poor first matrix,
    BFGS is quicker, and here SR1 is the quickest.
  sweeps:
    - >-
      problem=linear_model problem.loss=logistic problem.intercept=false problem.regulariser=squared_l2
      problem.rho=0.001 problem.p=20 problem.s=10 problem.correlation=0.8 solver=bfgs,dfp,sr1,newton
  claims:
    - "iteration to 1e-6: [bfgs] < 0.5 [dfp]"
    - "iteration to 1e-9: [sr1] < [bfgs]"
    - "iteration to 1e-9: [newton] < 0.25 [sr1]"
stop: {max_iter: 120, tol: 1.0e-12}
plot: {preset: slide, x: [iteration], bounds: false}
