# FISTA that drops its momentum when it overshoots
# title: FISTA with restarts
# style: 2
# reserved: true
defaults: [fista, _self_]
restart: gradient
