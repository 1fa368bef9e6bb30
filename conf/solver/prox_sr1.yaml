# Zero-memory SR1 of Becker and Fadili, with an exact scaled prox
# title: Proximal SR1
# style: 8
# reserved: true
_target_: optrun.solvers.NewtonType
metric: zero_memory_sr1
subsolver: auto
step: armijo
