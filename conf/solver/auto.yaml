# The fastest method for the problem's structure; it also computes the references
_target_: optrun.solvers.Auto
