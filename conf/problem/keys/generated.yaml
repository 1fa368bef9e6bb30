# The keys of every problem that can generate its samples
# reserved: true
defaults: [samples@_here_, _self_]
s: null
density: 1.0
correlation: 0.0
condition: null
