# @package _global_
# A path of lassos, from warm and from cold starts
experiment:
  about: "A path of lassos, from warm and from cold starts"
  lesson: >-
    The solution for one ρ has nearly the right support for the next. That spares ISTA its slow search for the support,
    which grows as ρ falls. FISTA with restarts finds the support sooner, and so has less to gain.
  sweeps:
    - >-
      problem=lasso problem.n=100 problem.p=400 problem.s=10 solver=ista,fista_restart warm_start=false,true
      problem.rho_ratio=0.5,0.3,0.2,0.1,0.05,0.03,0.02,0.01,0.005,0.003,0.002,0.001
  claims:
    - "iteration to 1e-6: [ista warm_start=true rho_ratio=0.001] < 0.1 [ista warm_start=false rho_ratio=0.001]"
    - >-
      iteration to 1e-6: [fista_restart warm_start=true rho_ratio=0.001]
      < 0.5 [fista_restart warm_start=false rho_ratio=0.001]
stop: {tol: 1.0e-6}
plot: {preset: slide, x: [iteration], rank: iteration}  # each solve is too short for one timing to rank it
