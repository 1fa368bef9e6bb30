"""A problem that cannot fit in memory is refused before it is built."""

import resource
from pathlib import Path

import pytest

from optrun.problems.support import limits
from support import start, write


@pytest.mark.parametrize(
    ("own", "file"),
    [
        ("0::/slurm/job_7/step_0/task_0", "slurm/job_7/memory.max"),
        ("4:cpu,memory:/slurm/job_7/step_0\n0::/", "memory/slurm/job_7/memory.limit_in_bytes"),
        ("0::/host/path/that/is/not/mounted", "memory.max"),
    ],
)
def test_the_memory_limit_of_any_enclosing_control_group_counts(monkeypatch, own, file):
    write("own", own)
    write("groups/slurm/job_7/step_0/task_0/memory.max", "max")
    write(f"groups/{file}", "123456789\n")
    monkeypatch.setattr(limits, "_CGROUPS_OF_THIS_PROCESS", Path("own"))
    monkeypatch.setattr(limits, "_CGROUP_ROOT", Path("groups"))
    assert limits.memory_limit() == 123456789


def test_a_size_that_fits_the_machine_but_not_the_cap_is_refused():
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))

    process = start("problem.n=20000", "problem.p=20000", preexec_fn=cap)
    assert "may use only 4.0 GB" in process.communicate()[0] and process.returncode == 2
