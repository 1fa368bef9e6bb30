"""A small instance of every problem in each of its forms, and every solver in each of its variants."""

import functools

from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.job import Job
from optrun.runner.config.planning import make_plan
from support import ROOT, reference_of

REGULARISERS = (
    "none l1 weighted_l1 squared_l2 elastic_net power huber box nonnegative simplex nuclear nuclear_psd tv tv_box "
    "tv_nonnegative"
)
PROBLEMS = [
    "lasso n=12 p=16 rho_ratio=0.1",
    "lasso n=30 p=16 density=0.3 rho_ratio=0.1",
    "logistic n=40 p=8 rho_ratio=0.2",
    "logistic n=40 p=8 rho_ratio=0.2 intercept=false",
    "logistic n=60 p=4 rho=0",
    "w2a data=null +n=60 +p=10 +density=0.3 rho=0.01",
    "graphical_lasso n=5 p=8",
    "graphical_lasso n=30 p=8 graph=random penalize_diagonal=false rho=0.3",
    "poisson_deblur size=8 blur=0.6 peak=30",
    "poisson_deblur size=8 blur=0.6 peak=3 background=0 tv=isotropic rho=0.3",
    "ridge n=8 p=16",
    "ridge n=8 p=16 rho_ratio=0.01",
    *(f"least_squares n=24 p=9 s=4 rho=2 regulariser={name}" for name in REGULARISERS.split()),
    "least_squares n=24 p=9 s=4 rho=2 regulariser=group_l1 intercept=true",
    "ridge n=8 p=16 rho_ratio=0.01 intercept=true",
    "linear_model n=40 p=6 rho=0.05",
    "linear_model n=40 p=6 loss=huber regulariser=none noise=1",
    "linear_model n=40 p=6 loss=logistic regulariser=squared_l2 rho=0.1 intercept=false",
    "linear_model n=40 p=6 loss=squared_hinge regulariser=sorted_l1 rho=0.1",
    "linear_model n=40 p=6 loss=poisson regulariser=l2_ball radius=0.5",
    "linear_model n=40 p=6 s=6 loss=poisson_linear regulariser=elastic_net",
    "linear_model n=20 p=4 loss=hinge rho=0.05",
    "linear_model n=40 p=6 regulariser=fused_l1 rho=0.1",
    "linear_model n=40 p=4 s=2 loss=multinomial regulariser=sparse_group_l1 rho=0.1",
    "least_squares n=24 p=9 s=4 regulariser=nuclear_ball",
    "restoration size=4 blur=0.4 rho=0.05",
    "restoration size=4 operator=mask observed=0.8 regulariser=wavelet rho=0.05",
    "trend_filter n=10 rho=0.2",
    "basis_pursuit n=10 p=16 s=2",
    "quadratic_program n=8 m=5 density=0.5",
    "quadratic_program n=8 m=5 density=0.5 linear=true",
    "quadratic_program n=8 m=0",
    "log_sum_exp n=20 p=4 smoothing=1",
    "portfolio n=30 p=4 volatility=0.5",
    "d_optimal n=8 p=3",
    "linear_model n=40 p=6 loss=square_root noise=1 rho=0.05",
    "linear_model n=40 p=4 s=4 loss=kl noise=0.5 rho=0.05 intercept=false",
    "matrix_completion size=4 rank=1 observed=0.8 radius=0.5",
    "simplex n=12 p=8",
    "simplex n=12 p=8 s=3 noise=0",
    "simplex n=12 p=8 s=3 loss=l1",
    "tv_denoise size=8",
    "tv_denoise size=8 tv=isotropic box=true",
    "matrix_completion size=6 rank=2 observed=0.7",
    "matrix_completion size=6 rank=2 observed=0.7 psd=true",
    "quadratic_2d",
    "logistic_2d",
    "quadratic_2d lower=[-6,1]",
    "log_cosh_2d",
    "analytic_centre n=20 p=4 nearest=0.3",
    "worst_function steps=3",
    "equations",
    "nmf n=12 rank=2",
]
SOLVER_NAMES = sorted(path.stem for path in (ROOT / "conf/solver").glob("*.yaml"))
SOLVERS = [
    *SOLVER_NAMES,
    "ista step=backtracking growth=1.2",
    "fista step=backtracking momentum=simple",
    "fista_restart restart=function",
    *(f"gd step={step}" for step in ("optimal", "diminishing", "armijo", "exact")),
    "gd scaling=diagonal step=armijo",
    "gd scaling=diagonal",
    "gd momentum=0.5",
    "gd step=optimal momentum=optimal",
    "newton refresh=3",
    "newton step=full",
    "prox_newton subsolver=fista",
    "prox_newton inner_stop=fixed refresh=2",
    "prox_lbfgs subsolver=fista memory=5",
    *(
        f"{name} step={step}"
        for name in ("sc_newton", "sc_newton_dual")
        for step in ("damped", "backtracking", "enhanced", "forward")
    ),
    *(f"mirror_descent bregman={name}" for name in ("mahalanobis", "gram", "burg", "log_det")),
    "subgradient horizon=500",
    "bundle size=3",
    "alm momentum=nesterov",
    "dual_fista restart=true",
    "fista momentum=optimal",
    "gd step_factor=1.9",
    "sc_newton step=damped inner_stop=exact",
    "sc_gradient greedy=taught",
    "sc_gradient average=true",
    *(f"mirror_descent step=majorising bregman={name}" for name in ("auto", "gram")),
    "frank_wolfe step=exact",
    "frank_wolfe variant=away",
    "frank_wolfe variant=pairwise",
    "adagrad batch=8",
    "pogm restart=true",
    "saga batch=3 replacement=false",
]


@functools.cache
def job_of(group, words) -> Job:
    name, *keys = words.split()
    overrides = [f"{'+' * key.startswith('+')}{group}.{key.lstrip('+')}" for key in keys]
    return make_plan(Composer(), [f"{group}={name}", *overrides]).jobs["."]


def solver_of(words):
    return job_of("solver", words).build_solver()


@functools.cache
def instance_of(words):
    """The problem and its reference."""
    job = job_of("problem", words)
    problem = job.build_problem()
    return problem, reference_of(problem, job.settings.reference.tol)
