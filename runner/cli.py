"""The command line. Imports wait until they are needed, because --help and every Tab start the program."""

import argparse
import atexit
import contextlib
import gc
import importlib.util
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

from optrun.runner import interrupts
from optrun.runner.figures.forking import may_fork

if TYPE_CHECKING:
    from optrun.runner.config.hydra_bridge import Composer

_BAD_RUN, _BAD_INPUT = 1, 2
_AFTER_RUNNING_OUT_OF_MEMORY = (
    "Stored results are intact. Free some memory and try again; `optrun resume DIR` continues a sweep."
)


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        may_fork.set(True)
        atexit.register(gc.freeze)  # collecting every object on the way out takes a third of a second
        gc.set_threshold(200_000)  # and collecting after every 700 new ones, a fifth of the imports and the drawing
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if sys.platform == "darwin" and "numpy" not in sys.modules:  # Accelerate reads this once, as NumPy loads
        threads = [word.removeprefix("threads=") for word in arguments if word.startswith("threads=")] or ["1"]
        os.environ.update({"VECLIB_MAXIMUM_THREADS": threads[-1]} if threads[-1].isdecimal() else {})
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # not every terminal has ρ
    with interrupts.caught():
        try:
            if arguments and arguments[0] in _COMMANDS:
                return _run_command(arguments[0], arguments[1:])
            return _run_or_show(arguments)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 128 + 13
        except MemoryError as error:  # handled here because `_explain` imports modules, which takes memory
            detail = f" ({error})" if str(error) else ""
            print(f"error: out of memory{detail}. {_AFTER_RUNNING_OUT_OF_MEMORY}", file=sys.stderr)
            return _BAD_RUN
        except (KeyboardInterrupt, Exception) as error:
            if isinstance(error, KeyboardInterrupt) or interrupts.received():
                print("interrupted", file=sys.stderr)
                return 128 + (interrupts.received() or signal.SIGINT)
            return _explain(error)


def _explain(error: Exception) -> int:
    from optrun.problems.core import InputError
    from optrun.runner.config.targets import describe_exception
    from optrun.runner.storage.files import StorageError

    if os.environ.get("HYDRA_FULL_ERROR") == "1":
        traceback.print_exception(error)
    if isinstance(error, InputError | StorageError | OSError):
        print(f"error: {error}", file=sys.stderr)
        return _BAD_INPUT
    print(f"error: {describe_exception(error)}\nSet HYDRA_FULL_ERROR=1 to see the traceback.", file=sys.stderr)
    return _BAD_RUN


def _exit_status(statuses: Sequence[str]) -> int:
    if "interrupted" in statuses or interrupts.received():
        return 128 + (interrupts.received() or signal.SIGINT)
    return _BAD_RUN if {"diverged", "failed"} & set(statuses) else 0


def _run_or_show(arguments: list[str]) -> int:
    if {"-h", "--help"} & set(arguments):
        if choices := [word for word in arguments if word.startswith(("problem=", "solver="))]:
            return _run_command("help", choices)
        print((resources.files(__package__) / "help.txt").read_text("utf-8"), end="")
        return 0
    from optrun.runner.config.hydra_bridge import Composer, get_args_parser

    if "--version" in arguments:
        from importlib.metadata import version

        print(f"optrun {version('optrun')} (Hydra {version('hydra-core')})")
        return 0
    parser = get_args_parser()
    parser.prog, parser.usage = "optrun", "optrun [-m] [key=value ...]; see optrun --help"
    options = parser.parse_intermixed_args(arguments)  # so that overrides may stand on both sides of -m
    composer = Composer(options.config_dir, options.config_path, options.config_name)
    if options.shell_completion and any(each.startswith("query=") for each in options.overrides):
        return _complete(composer, options, parser)
    if options.experimental_rerun:
        parser.error("--experimental-rerun loads a pickle; use `optrun rerun DIR`")
    if options.resolve and not options.cfg:
        parser.error("--resolve goes with --cfg")

    _put_off_unused_imports()
    from optrun.runner.config.hydra_errors import explaining_hydra_errors
    from optrun.runner.config.overrides import with_paths_quoted

    if options.hydra_help or options.shell_completion or options.info or options.cfg:
        options.overrides = [with_paths_quoted(each) for each in options.overrides]
        composer.refuse_hidden(["config"])
        with explaining_hydra_errors(composer, options.overrides):
            composer.show(options, parser)
        return 0

    from optrun.runner.api import run_plan
    from optrun.runner.config.planning import make_plan

    plan = make_plan(composer, options.overrides, multirun=options.multirun)
    return _exit_status([run.status for run in run_plan(plan, quiet=False)])


def _put_off_unused_imports() -> None:
    """SciPy touches every attribute of NumPy, which would load these too: a fifth of a second."""
    import numpy

    for name in ("f2py", "testing"):
        if f"numpy.{name}" not in sys.modules and (spec := importlib.util.find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[spec.name] = vars(numpy)[name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)


def _complete(composer: "Composer", options: argparse.Namespace, parser: argparse.ArgumentParser) -> int:
    """Hydra completes keys and names; the commands are ours to add. A half-typed line must never print an error."""
    words = os.environ.get("COMP_LINE", "").split(" ")
    if len(words) == 2:
        print(*(name for name in _COMMANDS if name.startswith(words[1])), sep="\n")
    if len(words) > 2 and words[1] in _COMMANDS:
        if words[1] not in ("help", "check", "worst-case"):
            return 0
        os.environ["COMP_LINE"] = " ".join([words[0], *words[2:]])
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Exception):
        composer.show(options, parser)
    return 0


_COMMANDS = {
    "help": "Say what a problem or a solver is, and what keys mean.",
    "list": "Show the problems, solvers and experiments, and which solver fits which problem.",
    "report": "Merge stored runs into tables, figures and report.html. Nothing is solved or imported.",
    "rerun": "Run a stored run or sweep again, and say: identical, equal to rounding, or different.",
    "resume": "Finish an interrupted sweep. No finished job is repeated.",
    "check": "Test a problem's gradient, Hessian, prox, constants and lower bound.",
    "worst-case": "Compute a first-order method's tight worst case with L = R = 1, and test its stated bound.",
}


def _parser_for(command: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=f"optrun {command}", description=_COMMANDS[command])
    if command in ("help", "list", "check", "worst-case"):
        parser.add_argument("--config-dir", "-cd", metavar="DIR", help="a folder of your own configs, besides ./conf")
    if command == "help":
        parser.add_argument("words", nargs="*", metavar="NAME", help="such as solver=fista, lasso, plot or plot.xlim")
    if command == "check":
        parser.add_argument("overrides", nargs="*", metavar="key=value", help="such as problem=my_problem")
    if command == "worst-case":
        keys = "solver=NAME and its keys; steps=10; g=false for a smooth problem; mu=0.1 for a strongly convex f"
        parser.add_argument("overrides", nargs="*", metavar="key=value", help=keys)
    if command == "report":
        parser.add_argument("folders", nargs="+", metavar="DIR", help="runs or sweeps; and plot.key=value to restyle")
        parser.add_argument("--overwrite", action="store_true", help="replace a report that --out already holds")
    if command in ("rerun", "resume"):
        parser.add_argument("folder", type=Path, metavar="DIR")
        parser.add_argument("--allow-code", action="store_true", help="import code outside optrun that DIR names")
    if command == "resume":
        parser.add_argument("overrides", nargs="*", metavar="hydra/launcher=NAME", help="serial if none is given")
    if command in ("report", "rerun", "worst-case"):
        parser.add_argument(
            "--out",
            "-o",
            type=Path,
            metavar="DIR",
            help="where to write; a new folder under outputs/ by default",
        )
    return parser


def _run_command(command: str, arguments: list[str]) -> int:
    options = _parser_for(command).parse_intermixed_args(arguments)

    from optrun.runner.commands import check, explaining, listing, report, rerun, sweep, worst_case
    from optrun.runner.config.hydra_bridge import Composer
    from optrun.runner.console import Console

    console = Console(brief=True)
    if command == "help" and options.words[:1] and options.words[0] in _COMMANDS:
        _parser_for(options.words[0]).print_help()
    elif command == "help":
        explaining.explain(Composer(options.config_dir), options.words, console)
    elif command == "list":
        listing.show_listing(Composer(options.config_dir), console)
    elif command == "report":
        report.report(options.folders, options.out, options.overwrite, console)
    elif command == "rerun":
        return 0 if rerun.rerun(options.folder, options.out, options.allow_code, console) else _BAD_RUN
    elif command == "check":
        return 0 if check.check(Composer(options.config_dir), options.overrides, console) else _BAD_RUN
    elif command == "worst-case":
        holds = worst_case.show_worst_case(Composer(options.config_dir), options.overrides, options.out, console)
        return 0 if holds else _BAD_RUN
    else:
        runs = sweep.resume_sweep(options.folder, options.overrides, options.allow_code, console)
        return _exit_status([run.status for run in runs])
    return 0
