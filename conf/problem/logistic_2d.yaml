# 6x₁² + x₂² + 5 log(1 + exp(−x₁ − x₂)), with the path drawn over its contours
# reserved: true
_target_: optrun.problems.logistic_2d
x0: [-2.0, -4.0]
