"""Declare optrun's commands, such as `optrun list`, with their arguments and the text of their --help."""

import argparse
from pathlib import Path

COMMANDS = {
    "help": "Describe a problem, a solver or a config key.",
    "list": "List the problems, solvers, experiments and data sets, and show which solver fits which problem.",
    "report": "Make tables, figures and report.html from stored runs. No solver runs, and no user code is imported.",
    "rerun": "Run a stored run or sweep again, and say whether the results are identical, equal up to rounding, "
    "or different.",
    "resume": "Finish an interrupted sweep, without repeating the jobs that have finished.",
    "check": "Test a problem's gradient, Hessian, prox, constants and lower bound numerically.",
    "worst-case": "Compute the largest possible F - F* of a first-order method after each step, over all convex "
    "problems whose gradient has Lipschitz constant L = 1 and whose start is within R = 1 of a minimiser. Compare it "
    "with the bound that the solver states.",
}
# These commands take config keys, which Tab completes.
COMMANDS_WITH_CONFIG_KEYS = ("help", "check", "worst-case")


def parser_for(command: str) -> argparse.ArgumentParser:
    """Return the parser for the arguments that follow one of the `COMMANDS`."""
    parser = argparse.ArgumentParser(prog=f"optrun {command}", description=COMMANDS[command])
    add = parser.add_argument
    if command in (*COMMANDS_WITH_CONFIG_KEYS, "list"):
        add("--config-dir", "-cd", metavar="DIR", help="a folder of your own configs, searched before ./conf")
    if command == "help":
        add("names", nargs="*", metavar="NAME", help="what to describe, such as solver=fista, lasso, plot or plot.xlim")
    if command == "check":
        add("overrides", nargs="*", metavar="key=value", help="the problem and its keys, such as problem=my_problem")
    if command == "worst-case":
        keys = (
            "solver=NAME and its keys; steps=N (default 10); g=false for a smooth problem with no regulariser g; "
            "mu=0.1 for a loss that is strongly convex with that constant; plot keys"
        )
        add("overrides", nargs="*", metavar="key=value", help=keys)
    if command == "report":
        add("folders", nargs="+", metavar="DIR", help="folders of runs or sweeps, and any plot.KEY=VALUE settings")
        add("--overwrite", action="store_true", help="replace a report that is already in the output folder")
    if command in ("rerun", "resume"):
        add("folder", type=Path, metavar="DIR", help="the folder of the stored results")
        add(
            "--allow-code", action="store_true", help="allow importing code outside optrun that the stored configs name"
        )
    if command == "resume":
        add("overrides", nargs="*", metavar="hydra/launcher=NAME", help="a launcher; by default jobs run one at a time")
    if command in ("report", "rerun", "worst-case"):
        add("--out", "-o", type=Path, metavar="DIR", help="the output folder; by default a new folder under outputs/")
    return parser
