# @package _global_
# Primal-dual methods on quadratic programs
experiment:
  about: "Primal-dual methods on quadratic programs"
  lesson: >-
    The condition number of P says little about a constrained program. Raising it from 1 to 10⁴ leaves each method's
    count of iterations within a factor of 1.5. At the second solution the active constraints leave only 11 of the 100
    directions free, and on those P has the condition number 24. With the same primal step, PD3O may take twice the dual
    step of Condat–Vũ, and needs fewer iterations.
  sweeps:
    - problem=quadratic_program problem.condition=1,10000 solver=pdhg,condat_vu,pd3o
  claims:
    - "iteration to 1e-9: [pdhg condition=10000] < 1.5 [pdhg condition=1]"
    - "iteration to 1e-9: [condat_vu condition=10000] < 1.5 [condat_vu condition=1]"
    - "iteration to 1e-9: [pd3o condition=10000] < 1.5 [pd3o condition=1]"
    - "iteration to 1e-9: [pd3o condition=1] < 0.6 [condat_vu condition=1]"
    - "iteration to 1e-9: [pd3o condition=10000] < 0.8 [condat_vu condition=10000]"
stop: {tol: 1.0e-9, max_iter: 5000}
reference: {tol: 1.0e-12}
plot: {preset: slide, x: [iteration], grid: true}
