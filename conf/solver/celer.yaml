# celer, for the lasso and logistic without intercept; needs optrun[peers]
_target_: optrun.solvers.Peer
library: celer
tol: 1.0e-14           # the library's own tolerance; tiny, so that the budget ends each run
growth: 1.3            # of max_iter from one fresh run to the next
