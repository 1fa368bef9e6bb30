import numpy as np
import pytest

from optrun import problems as g
from optrun.problems.maps.differences import Graph
from optrun.problems.regularisers.separable import SymmetricL1
from optrun.problems.regularisers.total_variation import TotalVariation

WEIGHTS = np.array([0, 0.5, 1, 2, 3, 0.1, 1, 1, 4])
EDGES = np.array([[0, 1], [1, 2], [2, 0], [3, 4], [4, 8], [8, 0], [5, 6]])
ON_VECTORS = {
    "zero": g.Zero(),
    "l1": g.L1(0.7),
    "weighted l1": g.L1(WEIGHTS),
    "squared l2": g.ElasticNet(0, 2.0),
    "elastic net": g.ElasticNet(0.4, 0.6),
    **{f"power {power}": g.Power(0.8, power) for power in (1.05, 1.5, 2, 4)},
    "huber": g.Huber(1.3, 0.4),
    "box": g.Box(-0.3, 0.8),
    "orthant": g.Box(lower=0),
    "simplex": g.Simplex(),
    "nuclear": g.NuclearNorm(0.9, 3),
    "nuclear psd": g.SemidefiniteNuclearNorm(0.4, 3),
    "chain": g.ChainVariation(0.6),
    "chain in a box": g.ChainVariation(0.6, g.Box(0, 1)),
    "graph": TotalVariation(np.linspace(0.1, 1, 7), differences=Graph(EDGES, (9,)), box=g.Box(-1, 1)),
    "sum": g.SeparableSum((g.L1(1.0), g.Simplex(), g.Huber(1, 1)), (2, 4, 3)),
    "scaled": g.Scaled(g.Huber(1, 0.3), 2.5),
    "precomposed": g.Precomposed(g.L1(1.0), -1.7, WEIGHTS),
    "precomposed box": g.Precomposed(g.Box(0, 1), 0.3, WEIGHTS),
    **{
        f"conjugate of {type(term).__name__}": g.Conjugate(term)
        for term in (
            g.L1(WEIGHTS), g.Huber(2, 0.5), g.Power(0.5, 3), g.ElasticNet(1, 2), g.Box(lower=0), g.Simplex(),
            g.NuclearNorm(1, 3), g.ChainVariation(0.5),
        )
    },
}  # fmt: skip
ON_MATRICES = {
    "symmetric l1": SymmetricL1(1 - np.eye(3)),
    "anisotropic": TotalVariation(0.3),
    "isotropic": TotalVariation(0.3, isotropic=True, box=g.Box(lower=0)),
}


@pytest.mark.parametrize("name", [*ON_VECTORS, *ON_MATRICES])
def test_the_prox_is_optimal_and_firmly_non_expansive(name):
    term, shape = (ON_VECTORS[name], 9) if name in ON_VECTORS else (ON_MATRICES[name], (3, 3))
    slack = 1e-6 if isinstance(term, TotalVariation) else 1e-10
    rng = np.random.default_rng(0)
    for _ in range(40):
        t, scale = 10 ** rng.uniform(-2, 1.5), 10 ** rng.uniform(-1, 1)
        v, w = scale * rng.standard_normal(shape), scale * rng.standard_normal(shape)
        z, other = term.prox(v, t), term.prox(w, t)
        assert np.isfinite(term.value(z))
        assert np.sum((z - other) ** 2) <= np.sum((z - other) * (v - w)) + slack * (1 + scale**2)
        nearby = term.prox(v + 0.05 * w, t * rng.uniform(0.5, 2))
        for u in (other, nearby, 0.99 * z + 0.01 * other):  # (v − z)/t is a subgradient at z
            assert term.value(u) >= term.value(z) + np.sum((v - z) * (u - z)) / t - slack * (1 + scale**2 / t)


@pytest.mark.parametrize(
    "name", [name for name, term in (ON_VECTORS | ON_MATRICES).items() if hasattr(term, "subgradient")]
)
def test_subgradients_lie_below(name):
    term, shape = (ON_VECTORS[name], 9) if name in ON_VECTORS else (ON_MATRICES[name], (3, 3))
    rng = np.random.default_rng(1)
    for _ in range(20):
        x, y = (term.prox(2 * rng.standard_normal(shape), 0.3) for _ in range(2))
        assert term.value(y) >= term.value(x) + np.sum(term.subgradient(x) * (y - x)) - 1e-10


def test_the_conjugate_of_the_l1_norm_is_a_box():
    v = np.array([-3, 0.2, 5.0])
    assert g.Conjugate(g.L1(2.0)).prox(v, 0.7) == pytest.approx([-2, 0.2, 2])


@pytest.mark.parametrize("length", [1, 2, 3, 50])
def test_the_exact_chain_prox_agrees_with_the_iterative_grid_prox(length):
    v = np.random.default_rng(length).standard_normal(length)
    assert g.ChainVariation(0.4).prox(v, 1.5) == pytest.approx(TotalVariation(0.4).prox(v[None], 1.5)[0], abs=1e-9)
