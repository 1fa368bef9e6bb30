# SpaRSA with the Hessian's curvature along the last step, as proposed for Poisson data
# title: SPIRAL-TAP
# style: 13
# reserved: true
defaults: [sparsa, _self_]
curvature: hessian
memory: 10
sufficient_decrease: 0.1
