# ½‖Ax − b‖² + a regulariser or constraint chosen by name
_target_: optrun.problems.least_squares
# none, l1, weighted_l1, squared_l2, elastic_net, power, huber, box, nonnegative, simplex,
# nuclear, nuclear_psd, tv, tv_box or tv_nonnegative
regulariser: elastic_net
rho: 5.0
rho_ratio: null      # ρ as a fraction of ρ_max; wins over rho
weights: null        # weighted_l1: one for each entry; null runs from 0.5 to 1.5
l1_ratio: 0.5        # elastic_net
power: 1.5           # power
delta: 0.1           # huber
lower: -0.2          # box and tv_box
upper: 0.2
rows: null           # nuclear: the rows of the matrix that x is read as; null is the squarest
n: 80
p: 144
s: null              # non-zeros of the true x; null is p/10
density: 1.0
noise: 0.1
data: null           # a file or a named set; null generates the data
target: null         # for tables: the column of b, by name or position (default: the last)
header: null         # for tables: true or false, where it cannot be inferred
decimal: null        # for tables: point or comma, where it cannot be inferred
