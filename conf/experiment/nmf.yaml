# @package _global_
# Non-negative factorisation of handwritten digits
experiment:
  about: "Non-negative factorisation of handwritten digits"
  lesson: >-
    Without convexity there is no F* to measure against, and a small gradient mapping does not prove optimality. Exact column
    updates settle long before the others, and the three need not find the same parts.
  sweeps:
    - problem=nmf solver=palm,hals,multiplicative
  claims:
    - "iteration to 1e-3: [hals] < 0.3 [palm]"
    - "iteration to 1e-3: [hals] < 0.3 [multiplicative]"
stop: {max_iter: 1500}
plot: {preset: slide, x: [iteration]}
