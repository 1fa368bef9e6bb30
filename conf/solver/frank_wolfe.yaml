# Frank–Wolfe, for the simplex, a box, and the ℓ₁, ℓ₂ and nuclear balls
# title: Frank–Wolfe
# style: 42
_target_: optrun.solvers.FrankWolfe
step: diminishing
variant: plain
