# celer, for the lasso and logistic without intercept; needs optrun[peers]
# title: celer
# style: 35
# reserved: true
_target_: optrun.solvers.Peer
library: celer
tol: 1.0e-14
growth: 1.3
