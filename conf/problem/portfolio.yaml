# −(1/n) Σ log(aᵢᵀx) on the simplex: the log-optimal portfolio
defaults: [keys/table@_here_, _self_]
_target_: optrun.problems.portfolio
content: null
n: 1000
p: 100
volatility: 0.1
