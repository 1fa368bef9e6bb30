# x₁² + x₁x₂ + 4x₂², with the path drawn over its contours
# reserved: true
_target_: optrun.problems.quadratic_2d
x0: [-4.0, 2.0]
lower: null
