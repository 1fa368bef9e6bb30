# @package _global_
# Entropic descent pays off in high dimensions
experiment:
  about: "Entropic descent pays off in high dimensions"
  lesson: >-
    On the simplex, the bound of entropic descent grows like √log p and that of the projected subgradient method like
    √p. From p = 100 to 20,000 the bounds change places, and the lead of entropic descent grows.
  sweeps:
    - problem=simplex problem.loss=l1 problem.n=50 problem.s=5 problem.p=100,20000 solver=mirror_descent,subgradient
  claims:
    - "last relative_suboptimality: [p=20000 mirror_descent] < 0.2 [p=20000 subgradient]"
    - "last bound: [p=100 subgradient] < [p=100 mirror_descent]"
    - "last bound: [p=20000 mirror_descent] < 0.5 [p=20000 subgradient]"
stop: {max_iter: 3000}
plot: {preset: slide, x: [iteration], xscale: log, grid: true, labels: {mirror_descent: Entropic descent}}
