# @package _global_
# The error of the lasso against the number of samples
experiment:
  about: "The error of the lasso against the number of samples"
  lesson: >-
    With 20 of 200 coefficients non-zero, the error collapses between n/p = 0.3 and 0.5, long before there are as many
    samples as unknowns. Beyond that it falls slowly.
  sweeps:
    - >-
      problem=lasso problem.p=200 problem.n=20,40,60,80,100,140,200,300,400 problem.noise=0.1 problem.rho_ratio=0.003
      seed=0,1,2 solver=auto
  claims:
    - "last estimation_error: [n=100] < 0.1 [n=40]"
    - "last estimation_error: [n=100] < 5 [n=400]"
plot: {preset: slide, against: problem.n, y: estimation_error, xscale: linear, labels: {auto: Lasso estimate}}
