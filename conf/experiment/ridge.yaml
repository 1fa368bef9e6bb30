# @package _global_
# Gradient methods and their bounds on ridge regression, flat and strongly convex
experiment:
  about: "Gradient methods and their bounds on ridge regression, flat and strongly convex"
  sweeps:
    - problem=ridge problem.rho=0 solver=gd,fista
    - problem=ridge problem.rho_ratio=0.01 solver=gd,fista
    - problem=ridge problem.rho_ratio=0.01 solver=gd solver.step=optimal
stop:
  max_seconds: 600
plot:
  x: [iteration, time]
