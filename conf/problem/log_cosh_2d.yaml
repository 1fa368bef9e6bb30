# 2 log cosh x₁ + 2 log cosh(x₁/2 + x₂) + log 16, on which pure Newton diverges
_target_: optrun.problems.log_cosh_2d
x0: [1.3, -1.5]
