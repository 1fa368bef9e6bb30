# @package _global_
# Ten classes of handwritten digits
experiment:
  about: "Ten classes of handwritten digits"
  lesson: >-
    x has a column for each digit and a row for each pixel, and the group norm drops whole pixels. The test error has
    settled while F is still some per cent above F*, so even ISTA classifies well. The digits are by E. Alpaydin and
    C. Kaynak.
  sweeps:
    - >-
      problem=linear_model problem.data=digits problem.loss=multinomial problem.regulariser=group_l1 problem.rho=0.005
      problem.test_fraction=0.25 solver=ista,fista_restart
  claims:
    - "iteration to 1e-3: [fista_restart] < 0.2 [ista]"
    - "last test_error: [ista] < 0.05"
stop: {tol: 1.0e-6, max_iter: 3000}
reference: {tol: 1.0e-9}
plot: {preset: slide, x: [iteration], y: [relative_suboptimality, test_error], xscale: log, bounds: false, grid: [1, 2]}
