# The keys of every problem with samples and targets
# reserved: true
defaults: [table@_here_, _self_]
target: null
positive: null
intercept: false
test_fraction: 0.0
