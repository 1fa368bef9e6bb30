# The keys of a regulariser that is chosen by name
# reserved: true
rho_ratio: null
weights: null
l1_ratio: 0.5
group_size: 2
groups: null
power: 1.5
delta: 0.1
lower: -0.2
upper: 0.2
radius: 1.0
rows: null
