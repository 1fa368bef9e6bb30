# @package _global_
# A disc of which three pixels in ten are seen
problem:
  _target_: inpainting.inpainting
  size: 64
  rho: 0.01
stop:
  tol: 1.0e-6
reference:
  tol: 1.0e-8
