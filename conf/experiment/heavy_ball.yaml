# @package _global_
# Momentum turns κ into √κ
experiment:
  about: "Momentum turns κ into √κ"
  lesson: >-
    Here κ is about 1,000, and both methods use μ. The heavy ball takes fewer steps on a quadratic, but FISTA's
    bound holds for every strongly convex f.
  sweeps:
    - >-
      problem=ridge problem.n=400 problem.p=200 problem.condition=1e6 problem.rho_ratio=0.001 solver=gd
      solver.step=optimal
    - >-
      problem=ridge problem.n=400 problem.p=200 problem.condition=1e6 problem.rho_ratio=0.001 solver=gd
      solver.step=optimal solver.momentum=optimal "label='Heavy ball'"
    - >-
      problem=ridge problem.n=400 problem.p=200 problem.condition=1e6 problem.rho_ratio=0.001 solver=fista
      solver.momentum=optimal
  claims:
    - "iteration to 1e-3: [fista] < 0.25 [gd]"
    - "iteration to 1e-9: [momentum=optimal step=optimal] < [fista]"
stop: {max_iter: 500}
plot: {preset: slide, x: [iteration]}
