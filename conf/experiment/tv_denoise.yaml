# @package _global_
# Total variation, from too little to too much
experiment:
  about: "Total variation, from too little to too much"
  lesson: >-
    More weight flattens larger regions. At ρ = 0.1 some noise is left, and at 0.9 only a silhouette. It also takes
    dual FISTA more iterations; one of auto's is many steps. The photograph is by danielbuechele (CC BY 2.0), cropped
    and made grey.
  sweeps:
    - >-
      problem=tv_denoise problem.data=photograph problem.size=192 problem.noise=0.2 problem.box=true
      solver=auto,dual_fista problem.rho=0.1,0.3,0.6,0.9
  claims:
    - "iteration to 1e-5: [dual_fista rho=0.1] < 0.3 [dual_fista rho=0.9]"
    - "last psnr: [auto rho=0.9] < [auto rho=0.1]"
metrics: [psnr]
stop: {tol: 1.0e-5}
reference: {tol: 1.0e-6}
plot: {preset: slide, against: problem.rho}
