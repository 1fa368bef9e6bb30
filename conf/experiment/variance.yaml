# @package _global_
# SGD's noise floor, and variance reduction
experiment:
  about: "SGD's noise floor, and variance reduction"
  lesson: >-
    With a constant step SGD stops at a noise floor, and with a diminishing step it converges slowly. SVRG and SAGA take
    that same constant step, and converge linearly.
  sweeps:
    - >-
      problem=linear_model problem.loss=logistic problem.intercept=false problem.regulariser=squared_l2
      problem.rho=1e-3 problem.data=mushrooms,a9a seed=0,1,2 solver=sgd,svrg,saga
    - >-
      problem=linear_model problem.loss=logistic problem.intercept=false problem.regulariser=squared_l2
      problem.rho=1e-3 problem.data=mushrooms,a9a seed=0,1,2 solver=sgd solver.step=inverse
  claims:
    - "last relative_suboptimality: 1e-3 < [data=mushrooms sgd]"
    - "last relative_suboptimality: 1e-3 < [data=a9a sgd]"
    - "epoch to 1e-9: [data=mushrooms saga] < 41"
    - "epoch to 1e-9: [data=a9a saga] < 41"
    - "epoch to 1e-6: [data=mushrooms svrg] < 41"
    - "epoch to 1e-6: [data=a9a svrg] < 41"
stop: {max_epochs: 40}
plot: {preset: slide, x: [epoch], grid: true, bounds: false}
