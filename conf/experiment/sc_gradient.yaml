# @package _global_
# Self-concordant gradient: plain, greedy, and greedy as taught
experiment:
  about: "Self-concordant gradient: plain, greedy, and greedy as taught"
  lesson: >-
    A greedy step is never worse than the plain one from the same point, yet the greedy run need not win. The rule that
    courses teach takes any step that lowers F, and stays behind for many iterations.
  sweeps:
    - problem=graphical_lasso problem.data=lymph problem.rho=0.55 solver=sc_gradient solver.greedy=false,true,taught
  claims:
    - "iteration to 1e-3: [greedy=false] < [greedy=true]"
    - "iteration to 1e-4: [greedy=true] < 0.8 [greedy=taught]"
stop: {tol: 1.0e-6, max_iter: 300, max_seconds: 600}
plot: {preset: slide, x: [iteration]}
