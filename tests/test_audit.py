"""A quick slice of `make audit`, and proof that its judge can fail."""

from dataclasses import replace

import pytest

from audit.judge import judge
from audit.sums import judge_program, judge_sum
from optrun.problems.certificates.local import LocalBound, LocalProver
from optrun.runner.measuring.reference import Reference
from optrun.runner.references.incumbent import Incumbent
from optrun.runner.references.proofs import Prover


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
    honest = Prover.prove_globally

    def too_high(*arguments):
        proof = honest(*arguments)
        return proof and replace(proof, bound=proof.bound + 1e-12 * abs(proof.bound))

    monkeypatch.setattr(Prover, "prove_globally", too_high)
    assert "the lower bound" in faults(range(6))


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.mostly_slow
def test_a_sum_of_terms_has_no_fault(seed):
    finding = judge_sum(seed, seconds=0.5)
    assert not finding.faults, finding.words


@pytest.mark.parametrize("seed", [17, 0])
def test_the_judge_of_sums_catches_convergence_to_an_unproved_reference(monkeypatch, seed):
    def start_as_minimiser(problem, seconds):
        reference = Incumbent(problem, problem.x0).reference(0.0)
        return replace(reference, kind="local", local_bound=LocalBound(reference.value, 0.0))

    monkeypatch.setattr("audit.sums.reference_of", start_as_minimiser)
    monkeypatch.setattr("audit.local.claims_of", lambda reference: [])
    assert any("converged" in fault for fault in judge_sum(seed, seconds=0.3).faults)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.mostly_slow
def test_a_sum_with_a_quadratic_or_linear_loss_has_no_fault(seed):
    finding = judge_program(seed, seconds=0.5)
    assert not finding.faults, finding.words


@pytest.mark.parametrize("judge_of_seed", [judge, judge_sum, judge_program])
def test_the_judges_catch_a_minorant_that_is_slightly_too_high(monkeypatch, judge_of_seed):
    honest = LocalProver.minorant

    def too_high(*arguments):
        minorant = honest(*arguments)
        return replace(minorant, intercept=minorant.intercept + 1e-11 * abs(minorant.intercept))

    monkeypatch.setattr(LocalProver, "minorant", too_high)
    assert any("the minorant is" in fault for seed in range(8) for fault in judge_of_seed(seed, seconds=0.2).faults)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [200255, 201209], ids=["first step of an average", "noisy gradient of a design"])
def test_draws_that_once_had_a_false_bound_have_no_fault(seed):
    assert not judge(seed).faults
