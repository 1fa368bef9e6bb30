# skglm, for the lasso and logistic; needs optrun[peers]
# title: skglm
# style: 34
# reserved: true
_target_: optrun.solvers.Peer
library: skglm
tol: 1.0e-14
growth: 1.3
