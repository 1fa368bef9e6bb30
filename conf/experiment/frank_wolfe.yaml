# @package _global_
# Frank–Wolfe against projected gradient
experiment:
  about: "Frank–Wolfe against projected gradient"
  lesson: >-
    Frank–Wolfe needs no projection, and its k-th iterate has at most k non-zeros. Its rate stays sublinear where
    projected gradient, once on the right face, becomes linear.
  sweeps:
    - >-
      problem=least_squares problem.regulariser=l1_ball problem.radius=5 problem.n=200 problem.p=1000 problem.s=10
      solver=frank_wolfe,ista
  claims:
    - "iteration to 1e-6: [ista] < 0.2 [frank_wolfe]"
stop: {max_iter: 2000}
plot:
  preset: slide
  x: [iteration]
  y: [relative_suboptimality, nnz]
  xscale: log
  grid: [1, 2]
  labels: {ista: Projected gradient}
