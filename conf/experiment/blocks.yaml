# @package _global_
# Tseng–Yun blocks against proximal Newton
experiment:
  about: "Tseng–Yun blocks against proximal Newton"
  lesson: >-
    Newton steps on one block at a time ignore the curvature between blocks, so the rate is linear. Each block also
    needs a fresh gradient.
  sweeps:
    - problem=logistic problem.correlation=0.8 problem.rho=0.003 solver=prox_newton
    - problem=logistic problem.correlation=0.8 problem.rho=0.003 solver=block_newton solver.blocks=2,10
  claims:
    - "iteration to 1e-9: [prox_newton] < 0.5 [blocks=2]"
    - "n_grad to 1e-9: [blocks=2] < 0.3 [blocks=10]"
plot: {preset: slide, x: [iteration, n_grad]}
