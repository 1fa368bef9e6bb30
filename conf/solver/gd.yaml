# Gradient descent, with five step rules, diagonal scaling and the heavy ball
_target_: optrun.solvers.GradientDescent
step: fixed            # fixed, optimal for 2/(L + μ), diminishing, armijo or exact
step_size: null        # a constant step; null takes step_factor/L
step_factor: 1.0
scaling: none          # or diagonal
momentum: 0.0          # the heavy ball's β, or optimal
