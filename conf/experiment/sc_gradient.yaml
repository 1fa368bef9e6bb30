# @package _global_
# Self-concordant proximal gradient on lymph, plain and greedy
experiment:
  about: "Self-concordant proximal gradient on lymph, plain and greedy"
  sweeps:
    - problem=graphical_lasso problem.data=lymph problem.rho=0.15,0.55 solver=sc_gradient,sc_gradient_greedy
stop:
  tol: 1.0e-6
  max_iter: 1000
  max_seconds: 1800
