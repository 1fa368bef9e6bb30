# @package _global_
# A bundle remembers what the subgradient method forgets
experiment:
  about: "A bundle remembers what the subgradient method forgets"
  lesson: >-
    Both are proved to converge like 1/√k. The bundle method keeps its cutting planes, and on a polyhedral f soon has
    all that it needs.
  sweeps:
    - problem=simplex problem.loss=l1 problem.n=60 problem.p=30 problem.s=10 solver=bundle,subgradient
  claims:
    - "iteration to 1e-6: [bundle] < 0.15 [subgradient]"
stop: {max_iter: 1000}
plot: {preset: slide, x: [iteration], xscale: log}
