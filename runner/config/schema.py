"""The typed keys of config.yaml, outside the problem and the solver."""

from dataclasses import dataclass, field
from typing import Literal

from optrun.problems.parameters import Count, Natural, NonNegative, Positive

Cost = Literal["iteration", "time", "n_prox", "n_grad", "n_func", "n_hess", "n_inner"]


@dataclass(frozen=True)
class Stop:
    tol: NonNegative = 1e-9
    max_iter: Natural = 10000
    max_seconds: Positive = 60.0


@dataclass(frozen=True)
class ReferenceBudget:
    tol: Positive = 1e-12
    max_seconds: Positive = 300.0


@dataclass(frozen=True)
class Plot:
    enabled: bool = True
    x: list[Cost] | None = None
    y: Literal["relative_suboptimality", "suboptimality"] = "relative_suboptimality"
    xscale: Literal["auto", "linear", "log"] = "auto"
    best: bool | None = None
    bounds: bool = True
    width: Positive = 12.0
    height: Positive = 4.6
    dpi: Count = 150
    font_size: Positive = 13.0
    font_family: str | None = None
    style: str | None = None
    pdf: bool = True
    svg: bool = False
    limit: Natural = 20


@dataclass(frozen=True)
class Experiment:
    about: str = ""
    sweeps: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Settings:
    seed: Natural = 0
    threads: Count = 1
    label: str | None = None
    overwrite: bool = False
    stop: Stop = field(default_factory=Stop)
    reference: ReferenceBudget = field(default_factory=ReferenceBudget)
    plot: Plot = field(default_factory=Plot)
    experiment: Experiment | None = None
