# @package _global_
# ISTA and FISTA on the lasso, with their bounds
experiment:
  about: "ISTA and FISTA on the lasso, with their bounds"
  lesson: >-
    On log-log axes the rates are slopes: 1/k for ISTA and for its gradient mapping, and 1/k² for FISTA. The columns are
    so nearly dependent that no linear rate takes over.
  sweeps:
    - problem=lasso problem.n=200 problem.p=400 problem.condition=1e8 problem.rho_ratio=1e-4 solver=ista,fista
  claims:
    - "last relative_suboptimality: [fista] < 0.01 [ista]"
    - "last gradient_map: [fista] < [ista]"
stop: {max_iter: 2000}
plot: {preset: slide, x: [iteration], y: [relative_suboptimality, gradient_map], xscale: log, grid: [1, 2]}
