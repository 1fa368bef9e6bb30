# The keys of every problem with samples and targets
defaults: [table@_here_, _self_]
target: null         # the column of b, by name or position, or a list of several; null is the last
positive: null       # the label that is +1
intercept: false
test_fraction: 0.0   # the share of the samples that is held out for test_error
