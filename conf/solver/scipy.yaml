# scipy.optimize.minimize, for smooth problems and bounds
_target_: optrun.solvers.Scipy
method: L-BFGS-B       # BFGS, CG, TNC, SLSQP, Newton-CG, trust-ncg, trust-krylov, Nelder-Mead or Powell
