# @package _global_
# Dual proximal Newton against QUIC's scheme
experiment:
  about: "Dual proximal Newton against QUIC's scheme"
  lesson: >-
    The dual method factorises nothing, and takes a similar number of iterations. But it needs more than twice the inner
    steps, and each of those is two dense matrix products.
  sweeps:
    - problem=graphical_lasso problem.data=lymph solver=sc_newton_dual,prox_newton
  claims:
    - "iteration to 1e-6: [sc_newton_dual] < 10"
    - "n_inner to 1e-6: [prox_newton] < 0.5 [sc_newton_dual]"
repeats: 3
stop: {tol: 1.0e-8, max_iter: 40, max_seconds: 1800}
plot: {preset: slide, x: [iteration, time]}
