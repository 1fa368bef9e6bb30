# Proximal gradient with Barzilai–Borwein steps and a non-monotone test
# title: SpaRSA
# style: 3
# reserved: true
_target_: optrun.solvers.SpectralGradient
curvature: secant
memory: 5
sufficient_decrease: 0.01
shrink: 0.5
