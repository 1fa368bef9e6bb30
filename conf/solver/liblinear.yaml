# LIBLINEAR's newGLMNET through scikit-learn, for logistic
_target_: optrun.solvers.Peer
library: liblinear
tol: 1.0e-14           # the library's own tolerance; tiny, so that the budget ends each run
growth: 1.3            # of max_iter from one fresh run to the next
intercept_scaling: 1.0e+4   # the intercept is penalised by ρ over this
