# sc_gradient that takes the whole step when that is better
# title: Greedy self-concordant gradient
# style: 12
# reserved: true
defaults: [sc_gradient, _self_]
greedy: true
