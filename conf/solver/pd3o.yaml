# Yan's correction of Condat–Vũ, which allows longer steps
# title: PD3O
# style: 50
_target_: optrun.solvers.PD3O
step_size: null
step_factor: 1.0
