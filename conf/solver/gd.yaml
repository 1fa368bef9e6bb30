# Gradient descent, with five step rules, diagonal scaling and the heavy ball
# title: Gradient descent
# style: 10
# reserved: true
_target_: optrun.solvers.GradientDescent
step: fixed
step_size: null
step_factor: 1.0
scaling: none
momentum: 0.0
