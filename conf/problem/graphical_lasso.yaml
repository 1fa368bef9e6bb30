# tr(SΘ) − log det Θ + ρ Σ|Θᵢⱼ|: a sparse precision matrix
_target_: optrun.problems.graphical_lasso
rho: 0.5
rho_ratio: null      # ρ as a fraction of ρ_max; wins over rho
penalize_diagonal: true
graph: chain         # of the true precision: chain or random
n: 200
p: 100
data: null           # lymph, leukemia or a file; null generates the data
content: null        # covariance or samples; null takes a square matrix for a covariance
header: null         # for tables: true or false, where it cannot be inferred
decimal: null        # for tables: point or comma, where it cannot be inferred
