# Douglas–Rachford splitting
# title: Douglas–Rachford
# style: 20
# reserved: true
_target_: optrun.solvers.DouglasRachford
step_size: null
relaxation: 1.0
average: false
