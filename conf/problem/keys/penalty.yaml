# The keys of a regulariser that is chosen by name: none, l1, weighted_l1, squared_l2, elastic_net, group_l1, sorted_l1,
# power, huber, box, nonnegative, simplex, l1_ball, l2_ball, nuclear, nuclear_psd, nuclear_ball, tv, tv_box,
# tv_nonnegative, fused_l1 or sparse_group_l1
rho_ratio: null      # ρ as a fraction of ρ_max; wins over rho
weights: null        # weighted_l1 and sorted_l1: one for each entry, or null for 0.5 to 1.5; group_l1: one for each group
l1_ratio: 0.5        # elastic_net, fused_l1 and sparse_group_l1: the share of ρ that ℓ₁ gets
group_size: 2        # group_l1: consecutive features
groups: null         # group_l1: a label for each feature, or lists of features; wins over group_size
power: 1.5           # power
delta: 0.1           # huber
lower: -0.2          # box and tv_box
upper: 0.2
radius: 1.0          # l1_ball, l2_ball and nuclear_ball
rows: null           # nuclear: the rows of the matrix that x is read as; null is the squarest
