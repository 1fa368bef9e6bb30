# x₁² + x₂² = 4 and exp(x₁) + x₂ = 1, as ½‖r(x)‖²; not convex
_target_: optrun.problems.equations
x0: [-0.6, 2.6]
