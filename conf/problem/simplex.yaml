# ½‖Ax − b‖² or ‖Ax − b‖₁ over the unit simplex
_target_: optrun.problems.simplex
loss: least_squares  # or l1
n: 100
p: 200
s: null              # non-zeros of the true x; null is p/10
noise: 0.1
data: null           # a file or a named set; null generates the data
target: null         # for tables: the column of b, by name or position (default: the last)
header: null         # for tables: true or false, where it cannot be inferred
decimal: null        # for tables: point or comma, where it cannot be inferred
