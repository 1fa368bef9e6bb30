# As sc_gradient, but it takes the full step when that gives a lower objective
# title: Greedy self-concordant gradient
# style: 12
# reserved: true
defaults: [sc_gradient, _self_]
greedy: true
