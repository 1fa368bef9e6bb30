# @package _global_
# Step rules of self-concordant Newton
experiment:
  about: "Step rules of self-concordant Newton"
  lesson: >-
    The damped and analytic steps never evaluate F, so they are absent on the right. They pay with three or four more
    iterations. Full steps near the optimum save the analytic rule one. Here backtracking and the enhanced rule take the
    same steps.
  sweeps:
    - >-
      problem=graphical_lasso problem.data=lymph solver=sc_newton
      solver.step=damped,analytic,backtracking,enhanced,forward
  claims:
    - "n_func to 1e-9: [step=analytic] < 1"
    - "iteration to 1e-9: [step=backtracking] < 0.7 [step=analytic]"
    - "iteration to 1e-9: [step=analytic] < [step=damped]"
stop: {max_iter: 60}
plot: {preset: slide, x: [iteration, n_func], bounds: false, labels: {sc_newton: Newton}}
