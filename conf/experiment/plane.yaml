# @package _global_
# Step sizes in two variables
experiment:
  about: "Step sizes in two variables"
  lesson: >-
    Short steps creep, and long ones zigzag. An exact line search takes the fewest gradient steps, but not the fewest
    gradients. Newton solves a quadratic in one step.
  sweeps:
    - problem=quadratic_2d solver=gd solver.step_factor=0.2,1,1.9
    - problem=quadratic_2d solver=gd solver.step=exact
    - problem=quadratic_2d solver=newton
  claims:
    - "iteration to 1e-9: [step_factor=1] < 0.5 [step_factor=1.9]"
    - "iteration to 1e-9: [step_factor=1] < 0.25 [step_factor=0.2]"
    - "iteration to 1e-9: [step=exact] < [step_factor=1]"
    - "n_grad to 1e-9: [step_factor=1] < [step=exact]"
    - "iteration to 1e-9: [newton] < 2"
plot: {preset: slide, x: [iteration, n_grad], bounds: false}
