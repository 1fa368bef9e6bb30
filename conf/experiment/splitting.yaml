# @package _global_
# Splitting methods on the lasso
experiment:
  about: "Splitting methods on the lasso"
  lesson: >-
    Averaged iterates converge like 1/k, and ADMM's last iterate far faster. The augmented Lagrangian takes few
    iterations, fewer with momentum, and hides thousands of gradients in them.
  sweeps:
    - problem=lasso problem.n=150 problem.p=400 solver=peaceman_rachford,admm
    - problem=lasso problem.n=150 problem.p=400 solver=alm solver.momentum=none,nesterov
  claims:
    - "iteration to 1e-3: [admm] < 0.1 [peaceman_rachford]"
    - "iteration to 1e-9: [momentum=nesterov] < 0.6 [momentum=none]"
    - "n_grad to 1e-9: 1000 < [momentum=nesterov]"
stop: {max_iter: 1000}
plot: {preset: slide, x: [iteration], xscale: log}
