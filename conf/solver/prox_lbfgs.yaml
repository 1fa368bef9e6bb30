# Proximal quasi-Newton with the limited-memory BFGS metric
defaults: [prox_bfgs, _self_]
metric: lbfgs
memory: 50
