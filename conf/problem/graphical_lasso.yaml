# tr(SΘ) − log det Θ + ρ Σ|Θᵢⱼ|: a sparse precision matrix
# reserved: true
defaults: [keys/table@_here_, _self_]
_target_: optrun.problems.graphical_lasso
rho: 0.5
rho_ratio: null
penalize_diagonal: true
graph: chain
n: 200
p: 100
content: null
