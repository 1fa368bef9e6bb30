# Tseng and Yun: a fresh Newton model and line search for each block in turn
defaults: [prox_newton, _self_]
blocks: 5
