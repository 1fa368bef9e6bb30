# @package _global_
# ISTA against FISTA on wavelet deblurring
experiment:
  about: "ISTA against FISTA on wavelet deblurring"
  lesson: >-
    Both pay the same for a step: a blur, a wavelet transform, and their adjoints. A blur all but erases fine detail, so
    the problem is badly conditioned and ISTA is very slow. Momentum alone gets FISTA to 1e-3 in under a fifth of the
    steps. The photograph is by danielbuechele (CC BY 2.0), cropped and made grey.
  sweeps:
    - >-
      problem=restoration problem.regulariser=wavelet problem.data=photograph problem.size=128 problem.blur=1.5
      problem.noise=0.005 problem.rho=5e-4 solver=ista,fista
  claims:
    - "iteration to 1e-3: [fista] < 0.2 [ista]"
stop: {tol: 1.0e-6, max_iter: 2000}
reference: {tol: 1.0e-7}
plot: {preset: slide, x: [iteration]}
