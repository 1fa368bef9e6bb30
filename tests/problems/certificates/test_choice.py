import numpy as np
import pytest

from optrun import problems
from optrun.problems import L1, Box, ElasticNet, InputError, LeastSquares, Problem
from optrun.problems.losses.quadratic import SquaredDistance
from support import incumbent_of, reference_of

RNG = np.random.default_rng(0)


A, B = RNG.standard_normal((12, 6)), RNG.standard_normal(12)


@pytest.mark.parametrize(
    "make",
    [
        L1,
        lambda rho: ElasticNet(rho, rho),
        lambda rho: problems.Huber(rho, rho),
        lambda rho: problems.Scaled(L1(1.0), rho),
        lambda rho: Box(-rho, rho),
    ],
)
def test_single_precision_never_enters_a_proof(make):
    single, double = (
        Problem(LeastSquares(A, B), make(rho), np.zeros(6)) for rho in (np.float32(0.1), float(np.float32(0.1)))
    )
    assert single.regulariser.prox(B[:6], 0.3).tolist() == double.regulariser.prox(B[:6], 0.3).tolist()
    assert (single.objective(B[:6] / 99), single.lower_bound(B[:6])) == (
        double.objective(B[:6] / 99),
        double.lower_bound(B[:6]),
    )


def test_the_bound_for_denoising_is_not_used_with_a_mask():
    whole = problems.tv_denoise(size=6)
    masked = Problem(SquaredDistance(whole.loss.Y, 1.0 * (RNG.random((6, 6)) < 0.5)), whole.regulariser, whole.x0)
    dual, reference = incumbent_of(reference_of(whole)).global_proof.dual, reference_of(masked, seconds=1)
    assert reference.value < whole.dual_bound(dual)
    assert masked.dual_bound is not whole.dual_bound and reference.lower_bound <= reference.value
    with pytest.raises(InputError, match="A dual point of this problem has"):
        masked.dual_bound(dual)
