# The projected subgradient method, with a diminishing step
defaults: [mirror_descent, _self_]
bregman: euclidean
