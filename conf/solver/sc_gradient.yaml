# Proximal gradient for self-concordant losses, with an analytic step
_target_: optrun.solvers.SelfConcordantGradient
greedy: false          # true takes the whole step if it beats the damped one; taught, if it beats x
average: false         # report the mean of the iterates, weighted by their steps
