# ℓ₁-regularised logistic regression with a free intercept
# reserved: true
defaults: [keys/generated@_here_, _self_]
_target_: optrun.problems.logistic
rho: 0.01
rho_ratio: null
intercept: true
n: 1000
p: 500
