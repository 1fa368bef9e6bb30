"""Parse the command line of `optrun`, run the command, and turn errors into messages and exit statuses.

Most imports are inside functions. The program starts afresh for --help and for every Tab completion, and neither
should wait for NumPy to load.
"""

import argparse
import atexit
import contextlib
import gc
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence
from importlib import resources
from typing import TYPE_CHECKING

from optrun.runner import interrupts
from optrun.runner.arguments import COMMANDS, COMMANDS_WITH_CONFIG_KEYS, parser_for
from optrun.runner.figures.forking import may_fork
from optrun.runner.imports import defer_unused_numpy_modules

if TYPE_CHECKING:
    from optrun.runner.config.hydra_bridge import Composer

# Exit statuses. By the shell's convention, a program that is ended by signal N exits with 128 + N.
_SUCCESS, _FAILURE, _BAD_INPUT = 0, 1, 2
_SIGNAL_OFFSET = 128
_SIGPIPE = 13  # signal.SIGPIPE does not exist on Windows
# The number of new objects after which Python collects garbage. With the default of 700, collecting takes a fifth of
# the time of importing and drawing.
_GARBAGE_COLLECTION_THRESHOLD = 200_000
_AFTER_RUNNING_OUT_OF_MEMORY = (
    "Stored results are intact. Free some memory and try again; `optrun resume DIR` continues a sweep."
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run optrun and return its exit status.

    Args:
        arguments: The command line without the program's name. With None, it is read from `sys.argv`, and optrun
            assumes that it has the process to itself.
    """
    if arguments is None:
        may_fork.set(True)  # allows figures to be drawn in forked processes
        atexit.register(gc.freeze)  # skips the final garbage collection, which takes a third of a second
        gc.set_threshold(_GARBAGE_COLLECTION_THRESHOLD)
        arguments = sys.argv[1:]
    _set_threads_of_accelerate(arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # not every terminal can show ρ
    with interrupts.caught():
        try:
            if arguments and arguments[0] in COMMANDS:
                return _run_command(arguments[0], arguments[1:])
            return _run_without_command(arguments)
        except (KeyboardInterrupt, Exception) as error:
            return _report_error(error)


def _set_threads_of_accelerate(arguments: Sequence[str]) -> None:
    """Pass `threads=N` to Accelerate, the BLAS of macOS, which reads its setting only once, when NumPy is imported."""
    if sys.platform != "darwin" or "numpy" in sys.modules:
        return
    threads = "1"
    for argument in arguments:
        if argument.startswith("threads="):
            threads = argument.removeprefix("threads=")
    if threads.isdecimal():
        os.environ["VECLIB_MAXIMUM_THREADS"] = threads


def _report_error(error: BaseException) -> int:
    """Print the message for an exception that ended the program, and return the exit status."""
    if isinstance(error, BrokenPipeError):  # as in `optrun list | head`; the last flush must not fail again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _SIGNAL_OFFSET + _SIGPIPE
    if isinstance(error, MemoryError):  # handled before the imports below, which need memory
        detail = f" ({error})" if str(error) else ""
        print(f"error: out of memory{detail}. {_AFTER_RUNNING_OUT_OF_MEMORY}", file=sys.stderr)
        return _FAILURE
    if isinstance(error, KeyboardInterrupt) or interrupts.received():
        print("interrupted", file=sys.stderr)
        return _interrupted_status()

    from optrun.problems.core import InputError
    from optrun.runner.config.targets import describe_exception
    from optrun.runner.storage.files import StorageError

    if os.environ.get("HYDRA_FULL_ERROR") == "1":
        traceback.print_exception(error)
    if isinstance(error, InputError | StorageError | OSError):
        print(f"error: {error}", file=sys.stderr)
        return _BAD_INPUT
    print(f"error: {describe_exception(error)}\nSet HYDRA_FULL_ERROR=1 to see the traceback.", file=sys.stderr)
    return _FAILURE


def _interrupted_status() -> int:
    return _SIGNAL_OFFSET + (interrupts.received() or signal.SIGINT)


def _exit_status(run_statuses: Sequence[str]) -> int:
    """Return the exit status of a command whose runs ended with these statuses."""
    if "interrupted" in run_statuses or interrupts.received():
        return _interrupted_status()
    return _FAILURE if "diverged" in run_statuses or "failed" in run_statuses else _SUCCESS


def _run_without_command(arguments: Sequence[str]) -> int:
    """Handle a command line that has only overrides and flags, and return the exit status."""
    if "-h" in arguments or "--help" in arguments:
        choices = [argument for argument in arguments if argument.startswith(("problem=", "solver="))]
        if choices:
            return _run_command("help", choices)
        print((resources.files(__package__) / "help.txt").read_text("utf-8"), end="")
        return _SUCCESS
    if "--version" in arguments:
        from importlib.metadata import version

        print(f"optrun {version('optrun')} (Hydra {version('hydra-core')})")
        return _SUCCESS
    return _run_with_hydra(arguments)


def _run_with_hydra(arguments: Sequence[str]) -> int:
    """Start a run or a sweep, or print what one of Hydra's flags asks for, and return the exit status."""
    _start_worker_server_early(arguments)
    from optrun.runner.config.hydra_bridge import Composer, get_args_parser

    parser = get_args_parser()
    parser.prog, parser.usage = "optrun", "optrun [-m] [key=value ...]; see optrun --help"
    options = parser.parse_intermixed_args(arguments)  # allows overrides on both sides of -m
    composer = Composer(options.config_dir, options.config_path, options.config_name)
    if options.shell_completion and any(override.startswith("query=") for override in options.overrides):
        _print_completions(composer, options, parser)
        return _SUCCESS
    if options.experimental_rerun:
        parser.error("--experimental-rerun is disabled, because loading a pickle can run code. Use `optrun rerun DIR`.")
    if options.resolve and not options.cfg:
        parser.error("--resolve works only together with --cfg, as in `optrun --cfg job --resolve`.")

    defer_unused_numpy_modules()
    from optrun.runner.config.hydra_errors import explaining_hydra_errors
    from optrun.runner.config.overrides import to_hydra_override

    if options.hydra_help or options.shell_completion or options.info or options.cfg:
        options.overrides = [to_hydra_override(override) for override in options.overrides]
        composer.refuse_shadowing_configs(["config"])  # a user's config.yaml must not replace the packaged one
        with explaining_hydra_errors(composer, options.overrides):
            composer.show(options, parser)
        return _SUCCESS

    from optrun.runner.api import run_plan
    from optrun.runner.config.planning import make_plan

    if may_fork.get():  # true only if optrun has the process to itself
        gc.freeze()  # so that garbage collections skip the objects of the imported modules
    plan = make_plan(composer, options.overrides, multirun=options.multirun)
    return _exit_status([run.status for run in run_plan(plan, quiet=False)])


def _start_worker_server_early(arguments: Sequence[str]) -> None:
    """If every solver is a file, let the server of worker processes import optrun while this process does the same.

    A packaged solver does not wait for the server, and so might be timed while the server is still busy.
    """
    choices = [argument.removeprefix("solver=") for argument in arguments if argument.startswith("solver=")]
    if choices and all(solver.endswith(".py") for solver in choices[-1].split(",")):
        from optrun.runner.workers.connection import connect

        connect()


def _print_completions(composer: "Composer", options: argparse.Namespace, parser: argparse.ArgumentParser) -> None:
    """Print the Tab completions of the line in $COMP_LINE: optrun's commands, and Hydra's keys and options."""
    program, *arguments = os.environ.get("COMP_LINE", "").split(" ")
    if len(arguments) == 1:
        print(*(command for command in COMMANDS if command.startswith(arguments[0])), sep="\n")
    elif arguments and arguments[0] in COMMANDS:
        if arguments[0] not in COMMANDS_WITH_CONFIG_KEYS:
            return
        os.environ["COMP_LINE"] = " ".join([program, *arguments[1:]])  # Hydra does not know optrun's commands
    # A half-typed line is often invalid, and an error message would garble the user's prompt.
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Exception):
        composer.show(options, parser)


def _run_command(command: str, arguments: Sequence[str]) -> int:
    """Run one of the `COMMANDS`, and return the exit status."""
    options = parser_for(command).parse_intermixed_args(arguments)
    if command == "help" and options.names and options.names[0] in COMMANDS:
        parser_for(options.names[0]).print_help()
        return _SUCCESS

    from optrun.runner.commands import check, explaining, listing, report, rerun, sweep, worst_case
    from optrun.runner.config.hydra_bridge import Composer
    from optrun.runner.console import Console

    console = Console(brief=True)
    passed = True
    match command:
        case "help":
            explaining.explain(Composer(options.config_dir), options.names, console)
        case "list":
            listing.show_listing(Composer(options.config_dir), console)
        case "report":
            report.report(options.folders, options.out, options.overwrite, console)
        case "rerun":
            passed = rerun.rerun(options.folder, options.out, options.allow_code, console)
        case "check":
            passed = check.check(Composer(options.config_dir), options.overrides, console)
        case "worst-case":
            passed = worst_case.show_worst_case(Composer(options.config_dir), options.overrides, options.out, console)
        case "resume":
            runs = sweep.resume_sweep(options.folder, options.overrides, options.allow_code, console)
            return _exit_status([run.status for run in runs])
    return _SUCCESS if passed else _FAILURE
