# @package _global_
# Basis pursuit, and why the objective alone misleads
experiment:
  about: "Basis pursuit, and why the objective alone misleads"
  lesson: >-
    PDHG meets Ax = b only in the limit. Until then ‖x‖₁ swings about F*, and at each crossing the error dips although x
    is not yet feasible. A run has converged when both panels are low. The balance of the two steps decides how soon the
    linear phase begins, and hardly its rate.
  sweeps:
    - problem=basis_pursuit solver=pdhg solver.balance=0.1,1
  claims:
    - "iteration to 1e-3: [balance=1] < 0.8 [balance=0.1]"
    - "iteration to 1e-9: [balance=0.1] < 1.2 [balance=1]"
stop: {tol: 1.0e-9, max_iter: 5000}
plot: {preset: slide, x: [iteration], y: [relative_suboptimality, infeasibility], grid: true}
