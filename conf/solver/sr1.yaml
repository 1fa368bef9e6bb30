# Symmetric rank-one updates, restarted when they give no descent direction
# title: SR1
# style: 33
# reserved: true
defaults: [bfgs, _self_]
metric: inverse_sr1
