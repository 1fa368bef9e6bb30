# Limited-memory BFGS for smooth problems
# title: L-BFGS
# style: 14
# reserved: true
defaults: [bfgs, _self_]
metric: inverse_lbfgs
memory: 50
