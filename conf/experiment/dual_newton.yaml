# @package _global_
# Dual proximal Newton against QUIC's scheme on lymph and leukemia
experiment:
  about: "Dual proximal Newton against QUIC's scheme on lymph and leukemia"
  sweeps:
    - problem=graphical_lasso problem.data=lymph,leukemia solver=sc_newton_dual,prox_newton
stop:
  tol: 1.0e-8
  max_iter: 40
  max_seconds: 1800
plot:
  x: [iteration, n_inner, time]
