# Limited-memory BFGS for smooth problems
defaults: [bfgs, _self_]
metric: inverse_lbfgs
memory: 50
