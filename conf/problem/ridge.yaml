# ½‖Ax − b‖² + (ρ/2)‖x‖², all of it smooth
_target_: optrun.problems.ridge
rho: 0.0
rho_ratio: null      # ρ as a fraction of λ_max(AᵀA), such as 0.01; wins over rho
n: 500
p: 2000
s: null              # non-zeros of the true x; null is p/10
density: 1.0
noise: 1.0e-3
data: null           # a file or a named set; null generates the data
target: null         # for tables: the column of b, by name or position (default: the last)
header: null         # for tables: true or false, where it cannot be inferred
decimal: null        # for tables: point or comma, where it cannot be inferred
