# @package _global_
# reserved: true
# Deblurring of photon counts, with total variation and x ≥ 0
problem:
  _target_: optrun.problems.poisson_deblur
  rho: 0.05
  tv: anisotropic
  background: 0.1
  data: null
  arrays: null
  page: null
  size: 128
  peak: 100.0
  blur: 1.5
  x0: null
stop:
  tol: 1.0e-6
reference:
  tol: 1.0e-8
