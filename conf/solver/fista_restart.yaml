# FISTA with adaptive restart of its momentum
# title: FISTA with restarts
# style: 2
# reserved: true
defaults: [fista, _self_]
restart: gradient
