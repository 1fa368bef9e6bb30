# @package _global_
# Pure and damped Newton
experiment:
  about: "Pure and damped Newton"
  lesson: >-
    Where the curvature fades, a full Newton step overshoots, and the next overshoots more. One shortened step leads
    into the region where full steps converge.
  sweeps:
    - problem=log_cosh_2d solver=newton solver.step=full,armijo
  claims:
    - "iteration to 1e-9: [step=armijo] < 5"
    - "iteration to 1e-3: 1000 < [step=full]"
stop: {tol: 1.0e-12}
plot: {preset: slide, x: [iteration]}
