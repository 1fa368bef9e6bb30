# @package _global_
# Fixed, diminishing and Armijo steps
experiment:
  about: "Fixed, diminishing and Armijo steps"
  lesson: >-
    Armijo's rule finds steps beyond 2/L where f is flatter than L says. Diminishing steps throw the linear rate away.
    The bound for steps up to 2/L holds, and is loose.
  sweeps:
    - >-
      problem=linear_model problem.loss=logistic problem.intercept=false problem.regulariser=squared_l2
      problem.rho=0.001 solver=gd solver.step=diminishing,armijo
    - >-
      problem=linear_model problem.loss=logistic problem.intercept=false problem.regulariser=squared_l2
      problem.rho=0.001 solver=gd solver.step_factor=1.9
  claims:
    - "iteration to 1e-9: [step=armijo] < 0.5 [step_factor=1.9]"
    - "iteration to 1e-3: [step_factor=1.9] < 0.2 [step=diminishing]"
stop: {max_iter: 200}
plot: {preset: slide, x: [iteration]}
