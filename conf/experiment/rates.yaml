# @package _global_
# The four rates: 1/k, linear, superlinear and quadratic
experiment:
  about: "The four rates: 1/k, linear, superlinear and quadratic"
  lesson: >-
    On a logarithmic axis, 1/k flattens out and a linear rate is straight. A superlinear one bends down, and a
    quadratic one doubles its digits at each step.
  sweeps:
    - >-
      problem=linear_model problem.loss=logistic problem.intercept=false problem.regulariser=l1_ball problem.radius=6
      problem.p=5 problem.s=5 problem.correlation=0.5 solver=frank_wolfe solver.step=exact
    - >-
      problem=linear_model problem.loss=logistic problem.intercept=false problem.regulariser=l1_ball problem.radius=6
      problem.p=5 problem.s=5 problem.correlation=0.5 solver=ista
    - >-
      problem=linear_model problem.loss=logistic problem.intercept=false problem.regulariser=l1_ball problem.radius=6
      problem.p=5 problem.s=5 problem.correlation=0.5 solver=prox_bfgs solver.rescale=never solver.inner_stop=exact
    - >-
      problem=linear_model problem.loss=logistic problem.intercept=false problem.regulariser=l1_ball problem.radius=6
      problem.p=5 problem.s=5 problem.correlation=0.5 solver=prox_newton solver.inner_stop=exact
  claims:
    - "iteration to 1e-9: [prox_newton] < 0.5 [prox_bfgs]"
    - "iteration to 1e-9: [prox_bfgs] < 0.6 [ista]"
    - "last relative_suboptimality: [ista] < 0.01 [frank_wolfe]"
stop: {tol: 1.0e-12, max_iter: 100}
plot:
  preset: slide
  x: [iteration]
  bounds: false
  title: Logistic regression in an ℓ₁ ball, 500 × 5
  labels:
    Frank–Wolfe, exact line search: "1/k: Frank–Wolfe"
    ISTA: "Linear: projected gradient"
    Proximal BFGS, exact inner solves, not scaled: "Superlinear: BFGS"
    Proximal Newton, exact inner solves: "Quadratic: Newton"
