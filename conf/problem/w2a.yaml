# ℓ₁-regularised logistic regression on the real w2a data, 3,470 × 300 and sparse
# reserved: true
defaults: [keys/samples@_here_, _self_]
_target_: optrun.problems.logistic
data: w2a
rho: 1.0e-3
rho_ratio: null
intercept: true
