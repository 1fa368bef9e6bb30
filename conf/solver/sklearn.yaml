# scikit-learn: coordinate descent for the lasso, SAGA for logistic, and its graphical lasso
_target_: optrun.solvers.Peer
library: sklearn
tol: 1.0e-14           # the library's own tolerance; tiny, so that the budget ends each run
growth: 1.3            # of max_iter from one fresh run to the next
inner_tol: 1.0e-8      # enet_tol of the graphical lasso
