# tr(SΘ) − log det Θ + ρ Σ|Θᵢⱼ|: a sparse precision matrix
defaults: [keys/table@_here_, _self_]
_target_: optrun.problems.graphical_lasso
rho: 0.5
rho_ratio: null      # ρ as a fraction of ρ_max; wins over rho
penalize_diagonal: true
graph: chain         # of the true precision: chain or random
n: 200
p: 100
content: null        # of the data: covariance or samples; null takes a square matrix for a covariance
