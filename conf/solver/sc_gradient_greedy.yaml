# sc_gradient that takes the whole step when that is better
defaults: [sc_gradient, _self_]
greedy: true
