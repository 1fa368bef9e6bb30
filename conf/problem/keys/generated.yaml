# The keys of every problem that can generate its samples
defaults: [samples@_here_, _self_]
s: null              # non-zeros of the true x; null is p/10
density: 1.0         # below 1, A is sparse
correlation: 0.0     # between neighbouring features, as in an AR(1) process
condition: null      # the condition number of AᵀA
