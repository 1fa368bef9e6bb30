# Accelerated proximal gradient; Nesterov's method where g is 0 or a constraint
defaults: [ista, _self_]
momentum: nesterov
