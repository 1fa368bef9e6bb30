"""python -m audit [--draws N] [--first SEED], with tests/ on the path. It exits with 1 if it finds a fault."""

import argparse
import contextlib
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from threadpoolctl import threadpool_limits

from audit.judge import judge


def judge_apart(seed):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), threadpool_limits(1):
        return judge(seed)


def tally(title, words):
    print(f"{title}: " + ", ".join(f"{count:,} {word}" for word, count in Counter(words).most_common()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    findings = []
    with ProcessPoolExecutor(options.processes) as pool:
        for finding in pool.map(judge_apart, range(options.first, options.first + options.draws)):
            findings.append(finding)
            for fault in finding.faults:
                print(f"seed {finding.seed}: {finding.words}: {fault}", flush=True)
    solved = [finding for finding in findings if finding.status != "refused"]
    tally("statuses", (finding.status for finding in findings))
    tally("certificates (narrow is 1e-9 or less)", (finding.certificate for finding in solved))
    print(f"CVXPY gave a point for {sum(finding.has_second_opinion for finding in solved):,} of {len(solved):,}")
    faulty = sum(bool(finding.faults) for finding in findings)
    print(f"{faulty} of {len(findings):,} draws had a fault")
    return 1 if faulty else 0


if __name__ == "__main__":
    sys.exit(main())
