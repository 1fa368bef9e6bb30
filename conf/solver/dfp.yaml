# The quasi-Newton method of Davidon, Fletcher and Powell
# title: DFP
# style: 32
# reserved: true
defaults: [bfgs, _self_]
metric: inverse_dfp
