defaults:
  - _self_
  - problem: lasso
  - solver: fista
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0
threads: 1
label: null          # the name in legends; by default the solver's, with what was swept
overwrite: false     # may a result in the output folder be replaced?

stop:
  tol: 1.0e-9        # relative suboptimality; 0 runs to the budget
  max_iter: 10000
  max_seconds: 60

reference:
  tol: 1.0e-12       # the relative width at which the certificate is good enough
  max_seconds: 300

plot:
  enabled: true
  x: null            # a list of: iteration, time, n_prox, n_grad, n_func, n_hess, n_inner
  y: relative_suboptimality   # or suboptimality
  xscale: auto       # auto, linear or log
  best: null         # draw the best value so far; null does so where the theorem is about that
  bounds: true
  width: 12.0        # inches
  height: 4.6
  dpi: 150
  font_size: 13
  font_family: null
  style: null        # a matplotlib style, by name or path
  pdf: true
  svg: false
  limit: 20          # a sweep draws at most this many problems, and its jobs if there are no more than this

hydra:
  output_subdir: null
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-${optrun.unique:}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-sweep-${optrun.unique:}
