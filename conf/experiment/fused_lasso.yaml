# @package _global_
# Primal-dual methods on the fused lasso
experiment:
  about: "Primal-dual methods on the fused lasso"
  lesson: >-
    With the primal step 1/L the four methods are nearly one, and linearised ADMM is PDHG in other variables. A longer
    step separates them: Condat–Vũ must pay for it with a tiny dual step, and PD3O need not.
  sweeps:
    - >-
      problem=least_squares problem.regulariser=fused_l1 problem.n=100 problem.p=200
      solver=condat_vu,pd3o,pdhg,linearised_admm
    - >-
      problem=least_squares problem.regulariser=fused_l1 problem.n=100 problem.p=200
      solver=condat_vu,pd3o solver.step_factor=1.9
  claims:
    - "iteration to 1e-9: [pd3o step_factor=1.9] < 0.2 [condat_vu step_factor=1.9]"
    - "iteration to 1e-9: [linearised_admm] < 1.05 [pdhg]"
stop: {tol: 1.0e-9, max_iter: 5000}
plot: {preset: slide, x: [iteration]}
