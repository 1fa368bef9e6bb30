# Accelerated proximal gradient; Nesterov's method where g is 0 or a constraint
# title: FISTA
# style: 1
# reserved: true
defaults: [ista, _self_]
momentum: nesterov
