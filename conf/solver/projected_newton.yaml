# A Newton step and a Euclidean projection: the classic mistake, which need not converge
_target_: optrun.solvers.ProjectedNewton
