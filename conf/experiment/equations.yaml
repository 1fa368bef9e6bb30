# @package _global_
# Newton's method on a system of equations
experiment:
  about: "Newton's method on a system of equations"
  lesson: >-
    Newton's method solves the linearised equations, and need not go downhill on their squared residuals, whose
    contours are drawn. It takes four steps where gradient descent takes dozens.
  sweeps:
    - problem=equations solver=newton_raphson
    - problem=equations solver=gd
  claims:
    - "iteration to 1e-9: [newton_raphson] < 5"
    - "iteration to 1e-9: [newton_raphson] < 0.1 [gd]"
stop: {tol: 1.0e-13}
plot: {preset: slide, x: [iteration]}
