# @package _global_
# First-order against Newton on the lasso, wide and tall
experiment:
  about: "First-order against Newton on the lasso, wide and tall"
  lesson: >-
    Proximal Newton needs a handful of iterations on both. On the wide problem each takes hundreds of coordinate sweeps,
    and restarted FISTA takes fewer products with A. With n ≫ p and correlated columns, Newton takes the fewer.
  sweeps:
    - problem=lasso solver=fista,fista_restart,prox_newton
    - >-
      problem=lasso problem.n=20000 problem.p=100 problem.correlation=0.95 problem.rho_ratio=0.001
      solver=fista,fista_restart,prox_newton
  claims:
    - "iteration to 1e-9: [prox_newton] < 7"
    - "iteration to 1e-9: [fista_restart] < 0.6 [fista]"
    - "n_inner to 1e-9: 1000 < [prox_newton]"
    - "n_product to 1e-9: [fista_restart] < [prox_newton]"
    - "n_product to 1e-9: [n=20000 prox_newton] < [n=20000 fista_restart]"
stop: {max_iter: 1500}
plot: {preset: slide, x: [n_product], grid: true}
