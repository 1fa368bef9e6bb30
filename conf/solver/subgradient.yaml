# The projected subgradient method, with a diminishing step
# title: Subgradient method
# style: 24
# reserved: true
defaults: [mirror_descent, _self_]
bregman: euclidean
