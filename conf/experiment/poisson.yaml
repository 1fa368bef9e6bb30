# @package _global_
# Poisson deblurring at 256 × 256: plain, greedy and SPIRAL-TAP
experiment:
  about: "Poisson deblurring at 256 × 256: plain, greedy and SPIRAL-TAP"
  sweeps:
    - problem=poisson_deblur problem.size=256 solver=sc_gradient,sc_gradient_greedy,spiral_tap
stop:
  max_iter: 2000
  max_seconds: 1800
plot:
  x: [iteration, n_inner, time]
