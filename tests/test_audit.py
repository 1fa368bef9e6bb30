"""A quick slice of `make audit`, and proof that its judge can fail."""

import pytest

from audit.judge import judge
from audit.sums import judge_sum
from optrun.problems.certificates.choice import Certificate
from optrun.runner.measuring.reference import Reference
from optrun.runner.references.unbounded import UnboundednessDetector


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.mostly_slow
def test_a_draw_has_no_fault(seed):
    finding = judge(seed, seconds=0.5)
    assert not finding.faults, finding.words


def faults(seeds):
    return " ".join(fault for seed in seeds for fault in judge(seed, seconds=0.2).faults)


def test_the_judge_catches_a_scale_that_grows_with_the_start(monkeypatch):
    monkeypatch.setattr(Reference, "scale", property(lambda self: 1e9 * abs(self.start_value)))
    assert "converged at F" in faults(range(4))


def test_the_judge_catches_a_lower_bound_that_is_slightly_too_high(monkeypatch):
    honest = Certificate.__call__
    monkeypatch.setattr(Certificate, "__call__", lambda *given: (bound := honest(*given)) + 1e-12 * abs(bound))
    monkeypatch.setattr("optrun.runner.measuring.reference.min", max, raising=False)  # which would hide it
    assert "the lower bound" in faults(range(6))


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.mostly_slow
def test_a_sum_of_terms_has_no_fault(seed):
    finding = judge_sum(seed, seconds=0.5)
    assert not finding.faults, finding.words


@pytest.mark.parametrize("seed", [17, 79], ids=["unbounded", "failed proof"])
def test_the_judge_of_sums_catches_convergence_to_an_unproved_reference(monkeypatch, seed):
    monkeypatch.setattr(Reference, "can_confirm_convergence", True)
    monkeypatch.setattr(UnboundednessDetector, "_test", lambda *_: None)
    assert any("converged" in fault for fault in judge_sum(seed, seconds=0.3).faults)
