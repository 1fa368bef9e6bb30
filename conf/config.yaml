# These are the defaults of every run. `optrun help` and `optrun help plot` explain each key.
# reserved: true
defaults:
  - _self_  # first, so that a problem, a solver or an experiment can change the values below
  - problem: lasso
  - solver: fista
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0
threads: 1
label: null
overwrite: false
extend: false
repeats: 1
warm_start: false
metrics: []

stop:
  tol: 1.0e-9
  max_iter: 10000
  max_seconds: 60
  max_epochs: null

reference:
  tol: 1.0e-12
  max_seconds: 300
  x_star: null

plot:
  enabled: true
  x: null
  y: relative_suboptimality
  xscale: auto
  xlim: null
  ylim: null
  best: null
  bounds: true
  preset: null
  width: null
  height: null
  dpi: 150
  font_size: null
  font_family: null
  style: null
  pdf: true
  svg: false
  limit: 20
  title: null
  notes: true
  labels: null
  colors: null
  order: null
  grid: false
  select: null
  rank: null
  latest: false
  against: null
  cumulative: null
  file: null

hydra:
  output_subdir: null  # optrun stores the config itself, so Hydra need not write a .hydra folder
  # ${optrun.unique:} is a random suffix, which keeps apart runs that start in the same second.
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-${optrun.unique:}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-sweep-${optrun.unique:}
