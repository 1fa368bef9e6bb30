# scikit-learn: coordinate descent for the lasso, SAGA for logistic, and its graphical lasso
# title: scikit-learn
# style: 30
# reserved: true
_target_: optrun.solvers.Peer
library: sklearn
tol: 1.0e-14
growth: 1.3
inner_tol: 1.0e-8
