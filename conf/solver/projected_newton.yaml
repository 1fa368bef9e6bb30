# A Newton step and a Euclidean projection: the classic mistake, which need not converge
# title: Projected Newton
# style: 38
_target_: optrun.solvers.ProjectedNewton
