# Douglas–Rachford splitting
_target_: optrun.solvers.DouglasRachford
step_size: null        # null takes ten over the curvature at the start
relaxation: 1.0
average: false         # report the running average
