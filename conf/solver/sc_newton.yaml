# Proximal Newton for self-concordant losses, with an analytic step
defaults: [prox_newton, _self_]
step: analytic         # analytic, damped, backtracking, enhanced or forward
damping: 0.0
