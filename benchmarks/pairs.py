"""solver=auto against itself, in turn: on two threads and on one, and on a larger image and a smaller."""

import statistics

from peers import solve

ROUNDS = 7
TV = "tv_denoise rho=0.3 size="
THREADED = [("poisson_deblur size=256", 1e-6), (f"{TV}512", 1e-6), ("graphical_lasso data=leukemia", 1e-9)]


def compared(first, second):
    def seconds(problem, tol, threads):
        return solve(problem, tol, "solver=auto", f"threads={threads}")["final"]["time"]

    rounds = [(seconds(*first), seconds(*second)) for _ in range(ROUNDS)]
    one, other = map(statistics.median, zip(*rounds, strict=True))
    return f"{one / other:.2f}× ({one:.3g} s and {other:.3g} s)"


def main():
    print("| time of | over | measured | target |\n|---|---|---|---|")
    for problem, tol in THREADED:
        print(f"| `{problem}` | `threads=2` | {compared((problem, tol, 1), (problem, tol, 2))} | at least 1.5× |")
    print(f"| `{TV}512` | `size=256` | {compared((f'{TV}512', 1e-6, 1), (f'{TV}256', 1e-6, 1))} | at most 8× |")


if __name__ == "__main__":
    main()
