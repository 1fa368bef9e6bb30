# The quasi-Newton method of Davidon, Fletcher and Powell
defaults: [bfgs, _self_]
metric: inverse_dfp
