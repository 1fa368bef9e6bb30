# @package _global_
# The two phases of Newton's method on a barrier
experiment:
  about: "The two phases of Newton's method on a barrier"
  lesson: >-
    While the decrement λ is large, each damped step lowers F by at least ω(λ). Once it is small it is squared at each
    step, as is the distance. The barrier has M = 2, and the steps are solved exactly.
  sweeps:
    - >-
      problem=analytic_centre problem.n=60 problem.p=8 problem.nearest=0.01 solver=sc_newton solver.step=damped
      solver.inner_stop=exact "label='Damped Newton'"
  claims:
    - "iteration to 1e-3: 10 < [sc_newton]"
    - "iteration to 1e-9: [sc_newton] < 19"
stop: {tol: 1.0e-13}
plot: {preset: slide, x: [iteration], y: [suboptimality, decrement, local_distance], grid: [1, 3]}
