# Proximal gradient for self-concordant losses, with an analytic step
# title: Self-concordant gradient
# style: 11
# reserved: true
_target_: optrun.solvers.SelfConcordantGradient
greedy: false
average: false
