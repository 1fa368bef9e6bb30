# Proximal gradient with inertia
_target_: inertial.Inertial
beta: 0.5
