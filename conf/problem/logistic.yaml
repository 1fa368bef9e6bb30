# ℓ₁-regularised logistic regression with a free intercept
_target_: optrun.problems.logistic
rho: 0.01
rho_ratio: null      # ρ as a fraction of ρ_max; wins over rho
intercept: true
n: 1000
p: 500
s: null              # non-zeros of the true x; null is p/10
density: 1.0         # below 1, A is sparse
data: null           # a file or a named set; null generates the data
target: null         # for tables: the column of b, by name or position (default: the last)
header: null         # for tables: true or false, where it cannot be inferred
decimal: null        # for tables: point or comma, where it cannot be inferred
