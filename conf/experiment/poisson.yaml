# @package _global_
# Poisson deblurring
experiment:
  about: "Poisson deblurring"
  lesson: >-
    With many photons the analytic step is very short at first, and the greedy rule skips that phase. It pays with
    more inner steps of the TV prox, as SPIRAL-TAP does.
  sweeps:
    - problem=poisson_deblur solver=sc_gradient,sc_gradient_greedy,spiral_tap
  claims:
    - "iteration to 1e-3: [sc_gradient_greedy] < 0.25 [sc_gradient]"
    - "iteration to 1e-3: [spiral_tap] < 0.25 [sc_gradient]"
stop: {max_iter: 600, max_seconds: 600}
plot: {preset: slide, x: [iteration, n_inner], labels: {sc_gradient: Analytic step, sc_gradient_greedy: Greedy step}}
