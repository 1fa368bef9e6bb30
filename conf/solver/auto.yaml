# Chooses a method from the problem's structure; it also computes the references
# title: optrun's auto
# style: 9
# reserved: true
_target_: optrun.solvers.Auto
