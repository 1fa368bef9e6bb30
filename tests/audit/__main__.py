"""Run `python -m audit --help` with tests/ on the path. The exit status is 1 if a fault is found."""

import argparse
import contextlib
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from threadpoolctl import threadpool_limits

from audit.judge import judge
from audit.sums import judge_sum


def judge_apart(judge_of_seed, seed):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), threadpool_limits(1):
        return judge_of_seed(seed)


def tally(title, words):
    print(f"{title}: " + ", ".join(f"{count:,} {word}" for word, count in Counter(words).most_common()))


def audit(name, judge_of_seed, seeds, pool):
    """Judge one series of draws, print its faults and its tallies, and return the number of draws with a fault."""
    findings = []
    for finding in pool.map(partial(judge_apart, judge_of_seed), seeds):
        findings.append(finding)
        for fault in finding.faults:
            print(f"{name}, seed {finding.seed}: {finding.words}: {fault}", flush=True)
    solved = [finding for finding in findings if finding.status != "refused"]
    tally(f"{name}: statuses", (finding.status for finding in findings))
    tally(f"{name}: certificates (narrow is 1e-9 or less)", (finding.certificate for finding in solved))
    print(f"CVXPY gave an answer for {sum(finding.has_second_opinion for finding in solved):,} of {len(solved):,}")
    faulty = sum(bool(finding.faults) for finding in findings)
    print(f"{faulty} of {len(findings):,} {name} had a fault")
    return faulty


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2000, help="the number of packaged problems")
    parser.add_argument("--sums", type=int, help="the number of sums of terms (default: a quarter of --draws)")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    n_sums = options.draws // 4 if options.sums is None else options.sums
    with ProcessPoolExecutor(options.processes) as pool:
        faulty = audit("packaged problems", judge, range(options.first, options.first + options.draws), pool)
        faulty += audit("sums", judge_sum, range(options.first, options.first + n_sums), pool)
    return 1 if faulty else 0


if __name__ == "__main__":
    sys.exit(main())
