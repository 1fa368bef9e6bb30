# Symmetric rank-one updates, restarted when they lose descent
defaults: [bfgs, _self_]
metric: inverse_sr1
