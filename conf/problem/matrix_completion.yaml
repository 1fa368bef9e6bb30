# A low-rank matrix from some of its entries, with the nuclear norm
# reserved: true
_target_: optrun.problems.matrix_completion
rho: 1.0
rho_ratio: null
psd: false
radius: null
size: 50
rank: 3
observed: 0.4
noise: 0.1
x0: null
