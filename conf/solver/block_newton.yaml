# Tseng and Yun: a fresh Newton model and line search for each block in turn
# title: Block Newton
# style: 19
# reserved: true
defaults: [prox_newton, _self_]
blocks: 5
