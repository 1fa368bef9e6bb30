# @package _global_
# Total-variation denoising of a photograph at three weights
experiment:
  about: "Total-variation denoising of a photograph at three weights"
  sweeps:
    - problem=tv_denoise problem.data=photograph problem.size=256 problem.rho=0.02,0.06,0.2 solver=dual_fista,pdhg
stop:
  max_seconds: 600
plot:
  x: [iteration, time]
