"""Tests of Quadratic and Linear, against finite differences and exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from optrun.problems import InputError, Linear, Quadratic, Scaled
from optrun.problems.capabilities import supports
from optrun.problems.meter import Meter
from optrun.problems.proofs.conjugates import HasDualForm
from optrun.problems.proofs.intervals import enclose

rational = np.vectorize(Fraction, otypes=[object])
STORAGES = {
    "dense": np.asarray,
    "sparse": scipy.sparse.csr_array,
    "operator": lambda P: LinearOperator(P.shape, matvec=P.dot, dtype=float),
}


def gram(rank, size=6, seed=0):
    B = np.random.default_rng(seed).standard_normal((rank, size))
    return B.T @ B


def second_differences(size):
    return scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(size - 2, size))


@pytest.mark.parametrize("storage", STORAGES)
def test_derivatives_constants_and_prox(storage):
    P = gram(9)
    q, x, d = np.random.default_rng(1).standard_normal((3, 6))
    f = Quadratic(STORAGES[storage](P), q, 2.0)
    assert f.value(x) == pytest.approx(x @ P @ x / 2 + q @ x + 2)
    assert f.gradient(x) @ d == pytest.approx((f.value(x + d) - f.value(x - d)) / 2)
    assert f.hessian(x) @ d == pytest.approx(f.gradient(x + d) - f.gradient(x))
    eigenvalues = np.linalg.eigvalsh(P)
    assert eigenvalues[-1] <= f.lipschitz() <= 1.02 * eigenvalues[-1]
    assert f.strong_convexity() <= eigenvalues[0]
    assert (f.strong_convexity() > 0) == (storage != "operator")
    for t in (0.3, 7.0):
        assert f.prox(x, t) == pytest.approx(np.linalg.solve(np.eye(6) + t * P, x - t * q), abs=1e-11)


def test_value_and_gradient_at_one_point_count_one_product():
    f, meter = Quadratic(gram(9)), Meter()
    with meter.activated():
        f.value(np.ones(6))
        f.gradient(np.ones(6))
    assert meter.product == 1


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("seed", range(5))
def test_the_minorant_holds_the_exact_tangent(storage, seed):
    P = gram(9, seed=seed)
    q, z = np.random.default_rng(seed).standard_normal((2, 6))
    minorant = Scaled(Quadratic(STORAGES[storage](P), q, 0.1), 0.3).affine_minorant(z, z)
    product = rational(P) @ rational(z)
    gradient = Fraction(0.3) * (product + rational(q))
    intercept = Fraction(0.3) * (Fraction(0.1) - product @ rational(z) / 2)
    assert all(rational(minorant.gradient.low) <= gradient) and all(gradient <= rational(minorant.gradient.high))
    assert 0 <= intercept - Fraction(minorant.intercept) < 1e-13
    assert minorant.trusts == ()


@pytest.mark.parametrize("seed", range(5))
def test_the_conjugate_is_bounded_from_above(seed):
    P = gram(3, size=2, seed=seed) * np.outer([1e4, 1e-4], [1e4, 1e-4])
    q, u = np.random.default_rng(seed).standard_normal((2, 2))
    (a, b), (_, c) = rational(P)
    s, t = rational(u) - rational(q)
    exact = (c * s * s - 2 * b * s * t + a * t * t) / (a * c - b * b) / 2 - 1
    bound = Quadratic(P, q, 1.0).dual_form((2,)).value(enclose(u))
    assert 0 <= Fraction(bound) - exact < 1e-11 * abs(exact)


def test_semidefiniteness_is_trusted_only_where_it_is_not_proved():
    def trusts(P):
        z = np.ones(P.shape[0])
        return Quadratic(P).affine_minorant(z, z).trusts

    differences = np.diff(np.eye(5), axis=0)
    assert trusts(differences.T @ differences) == trusts(np.pad(gram(9), 1)) == trusts(np.zeros((2, 2))) == ()
    assert trusts(gram(3)) == ("the positive semidefiniteness of P",)
    assert not supports(Quadratic(gram(3)), HasDualForm)


def test_a_large_sparse_matrix_is_proved_definite_or_refused():
    D = second_differences(20_000)
    identity = scipy.sparse.eye_array(20_000)
    assert 0 < Quadratic(D.T @ D + 0.01 * identity).strong_convexity() <= 0.01
    assert Quadratic(D.T @ D).strong_convexity() == 0
    for shift in (1e-8, 0.1):
        with pytest.raises(InputError, match="not positive semidefinite"):
            Quadratic(D.T @ D - shift * identity)


def test_a_matrix_that_is_not_symmetric_gives_the_gradient_of_its_value():
    assert Quadratic([[2.0, 3.0], [-1.0, 2.0]]).gradient(np.array([1.0, 0.0])) == pytest.approx([2, 1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 2], [2, 1]],), "it has the eigenvalue -1"),
        ((np.diag([1e20, -1e-9]),), "diagonal scaled to about 1, it has the eigenvalue -"),
        (([[0, 1], [1, 5]],), "it has the eigenvalue -0.193"),
        ((STORAGES["operator"](np.diag([1.0, -2.0])),), "eigenvalue of -2 or less"),
        ((STORAGES["operator"](np.triu(gram(9))),), "not symmetric"),
        ((np.triu(gram(9)),), "triangular"),
        ((np.ones((2, 3)),), "square"),
        ((np.eye(2), np.ones(3)), "has 3 entries"),
        ((np.eye(2), 0, np.inf), "finite"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Quadratic(*arguments)


def test_linear():
    f, x = Linear([1.0, -2.0]), np.array([[5.0, 1.0], [0.0, 1.0]])
    assert f.value(x) == 1
    assert f.prox(x, 0.5).tolist() == [[4.5, 2], [-0.5, 2]]
    minorant = f.affine_minorant(x, x)
    assert minorant.intercept == 0
    assert minorant.gradient.low.tolist() == minorant.gradient.high.tolist() == [1, -2, 1, -2]
