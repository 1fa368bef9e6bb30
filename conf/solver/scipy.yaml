# scipy.optimize.minimize, for smooth problems and bounds
# title: SciPy
# style: 36
_target_: optrun.solvers.Scipy
method: L-BFGS-B
