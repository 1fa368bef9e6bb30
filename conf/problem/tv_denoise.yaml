# @package _global_
# reserved: true
# ½‖x − Y‖² + ρ TV(x), on the pixel grid or a weighted graph
problem:
  _target_: optrun.problems.tv_denoise
  rho: 0.1
  tv: anisotropic
  box: false
  data: null
  target: null
  arrays: null
  page: null
  size: 128
  noise: 0.1
  x0: null
stop:
  tol: 1.0e-6
reference:
  tol: 1.0e-9
