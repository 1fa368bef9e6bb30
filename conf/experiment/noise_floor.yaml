# @package _global_
# The step sets SGD's floor
experiment:
  about: "The step sets SGD's floor"
  lesson: >-
    A long step converges fast to a high noise floor, and a short one slowly to a low one. The theorem bounds the mean
    over all draws, so a single run may cross it. The data are fixed, and only the solver's seed varies.
  sweeps:
    - >-
      problem=linear_model problem.regulariser=squared_l2 problem.rho=0.1 problem.n=200 problem.p=5 problem.s=5
      problem.noise=1 problem.intercept=false +problem.seed=0 seed=range(7) solver=sgd solver.step_factor=0.01,0.3
  claims:
    - "last relative_suboptimality: [step_factor=0.01] < 0.2 [step_factor=0.3]"
stop: {max_epochs: 200}
plot: {preset: slide, x: [epoch]}
