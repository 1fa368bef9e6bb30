# @package _global_
# ½xᵀPx + qᵀx + r subject to l ≤ Ax ≤ u, generated or read from a file
problem:
  _target_: optrun.problems.quadratic_program
  data: null
  n: 100
  m: 60
  density: 0.15
  condition: 100.0
  linear: false
  x0: null
stop:
  tol: 1.0e-6
reference:
  tol: 1.0e-9
