# Proximal Newton for self-concordant losses, with an analytic step
# title: Self-concordant Newton
# style: 18
# reserved: true
defaults: [prox_newton, _self_]
step: analytic
damping: 0.0
