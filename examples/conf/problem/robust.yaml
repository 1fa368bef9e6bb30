# Huber regression with an ℓ₁ penalty
_target_: robust.robust_lasso
n: 100
p: 200
rho: 5.0
