# Dual coordinate ascent for a linear model with ℓ₂, as in liblinear's SVM
# title: Dual coordinate ascent
# style: 52
_target_: optrun.solvers.DualCoordinateAscent
shrinking: true
