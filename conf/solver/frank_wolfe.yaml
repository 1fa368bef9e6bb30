# Frank–Wolfe, for the simplex, a box, and the ℓ₁ and ℓ₂ balls
_target_: optrun.solvers.FrankWolfe
step: diminishing      # 2/(k + 2), or exact
