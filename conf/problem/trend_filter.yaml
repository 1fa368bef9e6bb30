# @package _global_
# ½‖x − Y‖² + ρ‖Dx‖₁, where D takes the differences of a signal
problem:
  _target_: optrun.problems.trend_filter
  order: 2
  rho: 10.0
  data: null
  target: null
  n: 500
  noise: 0.1
  x0: null
stop:
  tol: 1.0e-6
reference:
  tol: 1.0e-9
