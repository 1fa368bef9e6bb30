# LIBLINEAR's newGLMNET through scikit-learn, for logistic
# title: LIBLINEAR
# style: 31
# reserved: true
_target_: optrun.solvers.Peer
library: liblinear
tol: 1.0e-14
growth: 1.3
intercept_scaling: 1.0e+4
