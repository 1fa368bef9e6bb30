"""The stored experiments in teaching order, and the two things that are made of them: the gallery and the slides."""

import textwrap
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parent.parent
PUBLISHED = ROOT / "outputs" / "benchmarks"
GALLERY = ROOT / "docs" / "gallery.md"

# Each entry is an experiment and the kinds of figure that are shown of it. With none, it is the main one.
COURSE = {
    "Rates and step sizes": ["rates", "plane path", "step_rules", "ridge main distance", "heavy_ball", "lower_bound"],
    "Newton's method": ["damping", "far_start", "newton", "equations path", "quasi_newton", "decrement"],
    "Proximal gradient": [
        "ista",
        "worst_case",
        "adaptive",
        "completion main solution",
        "warm_path against",
        "estimation against",
        "wavelets main solution",
        "digits main solution",
    ],
    "Proximal Newton": ["lasso", "w2a", "large_logistic", "blocks", "inner_stops", "projection path"],
    "Self-concordant methods": ["sc_steps", "dual_newton", "sc_gradient", "photon_counts", "poisson main solution"],
    "Constraints and kinks": ["frank_wolfe", "design", "constrained", "geometry", "bundle"],
    "Splitting and total variation": [
        "splitting",
        "tv_denoise solution",
        "fused_lasso",
        "basis_pursuit",
        "quadratic_program",
    ],
    "Finite sums, and a problem that is not convex": ["variance", "noise_floor", "nmf main solution"],
}
KINDS = {name: kinds or ["main"] for part in COURSE.values() for name, *kinds in map(str.split, part)}

WORST_CASE = ["worst-case", "solver=fista", "steps=12", "plot.preset=slide"]
_WORST_CASE_PAGE = {
    "about": "The tight worst case of FISTA",
    "lesson": "A semidefinite program finds the worst problem for each number of steps. FISTA's theorem is never below "
    "it, and from the second step on is within a factor of two.",
}


# What each kind of figure shows, for a reader who cannot see it. A main figure is described by its axes.
_KIND_DESCRIPTIONS = {
    "against": "Line chart with one point for each value of the swept parameter",
    "distance": "Line chart of the distance to the minimiser at each iteration",
    "path": "The path of each solver's iterates in the plane, over contour lines",
    "solution": "The solution of each run, shown as images",
}
_AXIS_NAMES = {
    "iteration": "iterations",
    "time": "time",
    "epoch": "epochs",
    "n_func": "function evaluations",
    "n_grad": "gradient evaluations",
    "n_prox": "prox calls",
    "n_inner": "inner iterations",
    "n_product": "matrix products",
}


def config_of(name: str) -> dict:
    """Return the contents of a stored experiment's YAML file."""
    return yaml.safe_load((ROOT / "conf" / "experiment" / f"{name}.yaml").read_text("utf-8"))


def page_of(name: str) -> dict[str, str]:
    """Return an experiment's title (under the key "about"), its lesson, its command and any claims."""
    if name == "worst_case":
        return _WORST_CASE_PAGE | {"command": " ".join(["optrun", *WORST_CASE])}
    return config_of(name)["experiment"] | {"command": f"optrun experiment={name}"}


def picture(name: str, kind: str) -> Path:
    """Return the path of the published figure of this kind. An experiment's first figure has no suffix."""
    return PUBLISHED / (f"{name}.png" if kind == KINDS[name][0] else f"{name}-{kind}.png")


def alternative_text(name: str, kind: str) -> str:
    """Return the text that stands for a figure in a screen reader: the experiment's title, then what is drawn."""
    if name == "worst_case":
        drawn = "Line chart of the worst error and of the theorem's bound against iterations"
    elif kind == "main":
        axes = [_AXIS_NAMES[column] for column in config_of(name)["plot"]["x"]]
        drawn = f"Convergence curves against {' and '.join(axes)}"
    else:
        drawn = _KIND_DESCRIPTIONS[kind]
    return f"{page_of(name)['about']}. {drawn}."


def gallery() -> str:
    """Return the text of the gallery. The introduction, up to the comment "the course", is kept from the file."""
    lines = [GALLERY.read_text("utf-8").partition("<!-- the course -->")[0] + "<!-- the course -->"]
    for part, entries in COURSE.items():
        lines.append(f"## {part}")
        for name in (entry.split()[0] for entry in entries):
            page = page_of(name)
            pictures = "\n".join(
                f"![{alternative_text(name, kind)}](../outputs/benchmarks/{picture(name, kind).name})"
                for kind in KINDS[name]
            )
            lines += [
                f"### {page['about']}",
                pictures,
                f"```sh\n{page['command']}\n```",
                textwrap.fill(page["lesson"], 120, break_on_hyphens=False),
            ]
    return "\n\n".join(lines) + "\n"


def write_slides(path: Path) -> None:
    """Write a PDF with one 16:9 page for each figure, and the experiment's lesson under the figure."""
    from matplotlib.backends.backend_pdf import PdfPages
    from matplotlib.figure import Figure
    from matplotlib.image import imread

    with PdfPages(path) as pdf:
        for name, kind in ((name, kind) for name, kinds in KINDS.items() for kind in kinds):
            page, figure = page_of(name), Figure(figsize=(13.33, 7.5))
            axes = figure.add_axes((0.02, 0.135, 0.96, 0.785))
            axes.imshow(imread(picture(name, kind)), interpolation="none")
            axes.set_axis_off()
            figure.text(0.02, 0.98, page["about"], va="top", fontsize=20, weight="bold", color="#1B3A5C")
            figure.text(0.02, 0.125, textwrap.fill(page["lesson"], 118), va="top", fontsize=14)
            figure.text(0.98, 0.01, page["command"], ha="right", fontsize=10, family="monospace", color="#555555")
            pdf.savefig(figure)
