# FISTA that drops its momentum when it overshoots
defaults: [fista, _self_]
restart: gradient
