# @package _global_
# Step sizes, and gradient against Newton, in two variables
experiment:
  about: "Step sizes, and gradient against Newton, in two variables"
  sweeps:
    - problem=quadratic_2d,logistic_2d solver=gd solver.step_factor=0.2 "label='gd, step 0.2/L'"
    - problem=quadratic_2d,logistic_2d solver=gd "label='gd, step 1/L'"
    - problem=quadratic_2d,logistic_2d solver=gd solver.step_factor=1.9 "label='gd, step 1.9/L'"
    - problem=quadratic_2d,logistic_2d solver=gd solver.step=exact "label='gd, exact line search'"
    - problem=quadratic_2d,logistic_2d solver=newton
plot:
  x: [iteration, n_grad]
  bounds: false
