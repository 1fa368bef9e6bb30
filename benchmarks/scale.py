"""How the time and the memory of solver=auto grow with the problem. Each case is a process with an empty cache.

python benchmarks/scale.py [WORD ...]        only the cases that hold one of the words
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

from optrun import runner

CASES = [
    "lasso",
    "lasso n=7500 p=20000",
    "logistic",
    "logistic n=10000 p=5000",
    "logistic n=542000 p=47000 density=0.00157 rho_ratio=0.05",
    "graphical_lasso",
    "graphical_lasso n=2000 p=1000",
    "graphical_lasso n=2000 p=5000",
    "poisson_deblur",
    "poisson_deblur size=405",
    "poisson_deblur size=1024",
    "tv_denoise",
    "tv_denoise size=1280",
    "ridge",
    "ridge n=5000 p=20000",
    "least_squares",
    "least_squares n=800 p=1440",
    "simplex",
    "simplex n=1000 p=2000",
    "matrix_completion",
    "matrix_completion size=500",
]


def measure(case):
    name, *keys = case.split()
    with tempfile.TemporaryDirectory() as folder:
        overrides = [
            f"problem={name}",
            *(f"problem.{key}" for key in keys),
            "stop.max_seconds=600",
            "plot.enabled=false",
        ]
        command = [Path(sys.executable).parent / "optrun", "solver=auto", *overrides, f"hydra.run.dir={folder}/run"]
        started = perf_counter()
        process = subprocess.Popen(command, env=os.environ | {"OPTRUN_CACHE": folder}, stdout=subprocess.DEVNULL)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = perf_counter() - started
        record = runner.load_run(f"{folder}/run").record
    megabytes = usage.ru_maxrss * 1024 / 1e6  # Linux reports kibibytes
    solver_seconds = record.final_value("time")
    assert solver_seconds is not None and record.reference is not None, record.message
    solving = f"{solver_seconds:.3g}" + ("" if record.status == "converged" else f" ({record.status})")
    whole = f"{seconds:.0f}" + (f" ({seconds / solver_seconds:.1f}×)" if solver_seconds > 1 else "")
    return f"| `{case}` | {solving} | {whole} | {record.reference.width:.0e} | {megabytes:,.0f} |"


def main():
    print("| problem | solving (s) | whole command (s) | certificate | peak memory (MB) |\n|---|---|---|---|---|")
    for case in CASES:
        if not sys.argv[1:] or any(word in case for word in sys.argv[1:]):
            print(measure(case), flush=True)


if __name__ == "__main__":
    main()
