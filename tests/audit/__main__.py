"""Run `python -m audit --help` with tests/ on the path. The exit status is 1 if a fault is found."""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from audit.isolation import judge_apart
from audit.judge import judge
from audit.sums import judge_program, judge_sum

USEFUL_GAP = 1e-7


def tally(title, words):
    print(f"{title}: " + ", ".join(f"{count:,} {word}" for word, count in Counter(words).most_common()))


def print_useful_gaps(name, solvable):
    """Print how many of the solvable draws have a narrow gap. A draw that was refused has an infinite gap."""
    if not solvable:
        return
    misses = [finding.seed for finding in solvable if not finding.gap <= USEFUL_GAP]
    n_useful = len(solvable) - len(misses)
    print(
        f"{n_useful:,} of the {len(solvable):,} {name} that CVXPY solves ({n_useful / len(solvable):.1%}) have a "
        f"relative gap of at most {USEFUL_GAP:g}. The other seeds: {misses}"
    )


def audit(name, judge_of_seed, seeds, pool):
    """Judge one series of draws, print its faults and its tallies, and return the number of draws with a fault."""
    findings = []
    for finding in pool.map(partial(judge_apart, judge_of_seed), seeds):
        findings.append(finding)
        for fault in finding.faults:
            print(f"{name}, seed {finding.seed}: {finding.words}: {fault}", flush=True)
    solved = [finding for finding in findings if finding.status != "refused"]
    tally(f"{name}: statuses", (finding.status for finding in findings))
    tally(f"{name}: kinds of reference", (finding.kind for finding in solved))
    print(f"A local bound was held to exact arithmetic for {sum(finding.has_local_bound for finding in solved):,}")
    print_useful_gaps(name, [finding for finding in findings if finding.is_solvable])
    print(f"CVXPY gave an answer for {sum(finding.has_second_opinion for finding in solved):,} of {len(solved):,}")
    faulty = sum(bool(finding.faults) for finding in findings)
    print(f"{faulty} of {len(findings):,} {name} had a fault")
    return faulty


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2000, help="the number of packaged problems")
    parser.add_argument("--sums", type=int, help="the number of sums of terms (default: a quarter of --draws)")
    parser.add_argument(
        "--programs", type=int, help="the number of sums with a quadratic or linear loss (default: half of --sums)"
    )
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    n_sums = options.draws // 4 if options.sums is None else options.sums
    n_programs = n_sums // 2 if options.programs is None else options.programs
    with ProcessPoolExecutor(options.processes) as pool:
        faulty = audit("packaged problems", judge, range(options.first, options.first + options.draws), pool)
        faulty += audit("sums", judge_sum, range(options.first, options.first + n_sums), pool)
        faulty += audit("programs", judge_program, range(options.first, options.first + n_programs), pool)
    return 1 if faulty else 0


if __name__ == "__main__":
    sys.exit(main())
