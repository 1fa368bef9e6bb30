"""F in 300-bit ball arithmetic, written again from the formulas. At any feasible point it is at least F*."""

from fractions import Fraction

import numpy as np
import scipy.ndimage
from flint import arb, arb_mat, ctx, fmpq, fmpq_mat
from matrices import matrix_of

from optrun.problems.linalg import dense
from optrun.problems.problem import bound_from_dual
from support import incumbent_of

ctx.prec = 300
balls = np.vectorize(lambda value: arb(float(value)), otypes=[object])


def positive(value):
    return (value + abs(value)) / 2


def root(value):
    return value.abs_upper().sqrt()


def length(values):
    return root(sum(value * value for value in values))


def huber(r, width):
    return (r * r - positive(abs(r) - width) ** 2 if abs(r) > width else r * r) / 2


PHI = {
    "LeastSquares": lambda f, z, b: (z - b) * (z - b) / 2,
    "AbsoluteDeviation": lambda f, z, b: abs(z - b),
    "HuberLoss": lambda f, z, b: huber(z - b, f.width),
    "Quantile": lambda f, z, b: f.quantile * positive(b - z) + (1 - f.quantile) * positive(z - b),
    "Logistic": lambda f, z, b: (-b * z).exp().log1p(),
    "Hinge": lambda f, z, b: positive(1 - b * z),
    "SquaredHinge": lambda f, z, b: positive(1 - b * z) * positive(1 - b * z),
    "PoissonLoss": lambda f, z, b: z.exp() - b * z,
    "PhotonCounts": lambda f, z, b: z - b * z.log() if b > 0 else z,
    "KullbackLeibler": lambda f, z, b: b if z == 0 else z * (z / b).log() - z + b,
    "LogBarrier": lambda f, z, b: -(b - z).log(),
}


def times(A, x):
    product = arb_mat(A.tolist()) * arb_mat(x.reshape(len(x), -1).tolist())
    return np.array(product.tolist(), dtype=object).reshape(len(A), *x.shape[1:])


def image(term, x):
    """Of a Precomposed. The entries of a Fourier or a wavelet transform are rounded to float64."""
    return times(matrix_of(term.L, x.shape), x.ravel()) + balls(term.y)


def solving(term, x):
    """x, moved along the rows of A until it solves the equations Ax = b of a Precomposed Box."""
    A = matrix_of(term.L, x.shape)
    rows, missing = arb_mat(A.tolist()), balls(term.h.lower) - image(term, x)
    move = rows.transpose() * (rows * rows.transpose()).solve(arb_mat(missing[:, None].tolist()), nonstop=True)
    return x + np.array(move.tolist(), dtype=object).ravel()


def is_equations(term):
    return type(getattr(term, "h", None)).__name__ == "Box"


def loss(f, x):
    name = type(f).__name__
    if name == "Zero":
        return arb(0)
    if name == "Precomposed":
        return loss(f.h, image(f, x))
    if name == "LogSumExp":
        return f.smoothing * sum((entry / f.smoothing).exp() for entry in x).log()
    if name == "SquaredDistance":
        residual = x.reshape(f.Y.shape) - balls(f.Y)
        return (balls(f.mask) * residual * residual).sum() / 2
    if name == "LogDet":
        return (balls(f.S) * x).sum() - arb_mat(x.tolist()).det().log()
    if name == "DesignVolume":
        return -arb_mat(times(f.A.T, x[:, None] * balls(f.A)).tolist()).det().log()
    if name == "PlaneLogistic":
        return 6 * x[0] * x[0] + x[1] * x[1] + 5 * (-x[0] - x[1]).exp().log1p()
    if name == "Poisson":
        units = np.eye(x.size).reshape(-1, *x.shape)
        K = np.array([scipy.ndimage.convolve(unit, f.blur.psf, mode="wrap").ravel() for unit in units]).T
        z = balls(K) @ x.ravel() + f.background
        return sum(z - y * z.log() if y else z for z, y in zip(z, f.counts.ravel().tolist(), strict=True))
    scores = times(dense(f.A), x if f.b.ndim == 2 else x.ravel())
    if name == "Multinomial":
        total = sum(sum(entry.exp() for entry in z).log() - z[b.argmax()] for z, b in zip(scores, f.b, strict=True))
    elif name == "SquareRoot":
        total = length((scores - balls(f.b)).ravel()) * arb(len(f.b)).sqrt()
    else:
        total = sum(PHI[name](f, z, b) for z, b in zip(scores.ravel(), balls(f.b).ravel(), strict=True))
    return total / (len(f.b) if f.mean else 1) + (balls(f.ridge_weights) * x * x).sum() / 2


def nuclear_norm(M):
    """From above: by the triangle inequality on the terms of a computed SVD, and on what they miss."""
    U, values, Vt = map(balls, np.linalg.svd(M.astype(float), full_matrices=False))
    terms = sum(value * length(u) * length(v) for u, value, v in zip(U.T, values, Vt, strict=True))
    return terms + sum(map(length, M - (U * values) @ Vt))


def feasible_and_penalty(g, x):
    """x as balls, moved by rounding errors at most so that it is exactly feasible; and g there."""
    name = type(g).__name__
    if "WithIntercept" in name:
        head, value = feasible_and_penalty(g.g, x[:-1])
        return np.concatenate([head, balls(np.maximum(x[-1:], g.least))]), value
    if name == "NonNegative":
        return feasible_and_penalty(g.g, np.maximum(x, 0))
    if name in ("Sum", "Precomposed"):
        terms = getattr(g, "terms", [g])
        for box in (term for term in terms if type(term).__name__ == "Box"):
            x = box.project(x)
        x = balls(x)
        for term in filter(is_equations, terms):
            x = solving(term, x)
        plain = [
            (term.h, image(term, x)) if hasattr(term, "h") else (term, x) for term in terms if not is_equations(term)
        ]
        return x, sum(penalty_inside(term, z) for term, z in plain)
    if hasattr(g, "coordinate_form"):
        _, _, lower, upper = g.coordinate_form(x.shape)
        x = balls(np.clip(x.ravel(), lower, upper)).reshape(x.shape)
        return x, penalty_inside(g, x)
    if name == "SemidefiniteNuclearNorm":
        values, vectors = np.linalg.eigh(x.reshape(g.rows, -1))
        factor = balls(vectors * np.sqrt(values * (values > 1e-13 * values.max())))
        return (factor @ factor.T).reshape(x.shape), g.rho * (factor * factor).sum()
    x = balls(g.box.project(x) if hasattr(g, "box") else np.maximum(x, 0) if name == "Simplex" else x)
    match name:
        case "Simplex":
            return x / x.sum(), 0
        case "L1Ball" | "L2Ball":
            size = (abs(x).sum() if name == "L1Ball" else length(x.ravel())).abs_upper()
            return (x * (g.radius / size) if size > g.radius * (1 - 1e-12) else x), 0
        case "NuclearBall":
            size = nuclear_norm(x.reshape(g.rows, -1)).abs_upper()
            return (x * (g.radius / size) if size > g.radius else x), 0
    return x, penalty_inside(g, x)


def penalty_inside(g, x):
    """g at balls that meet its constraints."""
    if hasattr(g, "coordinate_form"):
        (l1, l2, _, _), x = g.coordinate_form(x.shape), x.ravel()
        return (balls(l1) * abs(x) + balls(l2) * x * x / 2).sum()
    match type(g).__name__:
        case "SymmetricL1":
            return (balls(g.weights) * abs(x)).sum()
        case "Power":
            return g.rho * sum(abs(entry) ** g.power for entry in x.ravel() if entry != 0)
        case "Huber":
            return g.rho * sum(huber(entry, g.delta) for entry in x.ravel()) / g.delta
        case "GroupL1":
            weights = np.broadcast_to(g.weights, g.groups.max() + 1).tolist()
            return g.rho * sum(w * length(x[g.groups == group]) for group, w in enumerate(weights))
        case "SortedL1":
            return (balls(g.weights) * np.array(sorted(abs(x.ravel()), key=float, reverse=True))).sum()
        case "NuclearNorm":
            return g.rho * nuclear_norm(x.reshape(g.rows, -1))
        case "ChainVariation":
            return g.rho * abs(np.diff(x)).sum()
    if hasattr(g.differences, "edges"):
        return (balls(g.rho) * abs(np.diff(x.ravel()[g.differences.edges]).ravel())).sum()
    down, right = np.diff(x, axis=0, append=x[-1:]).ravel(), np.diff(x, axis=1, append=x[:, -1:]).ravel()
    return g.rho * sum(
        length(pair) if g.isotropic else abs(pair[0]) + abs(pair[1]) for pair in zip(down, right, strict=True)
    )


def objective(problem, x):
    x, penalty = feasible_and_penalty(problem.regulariser, x)
    return loss(problem.loss, x) + penalty


def least_squares_optimum(A, b, ridge=0.0):
    """The minimum of ½‖Ax − b‖² + (ridge/2)‖x‖², in rational arithmetic, for A of any rank."""

    def rational(matrix):
        return fmpq_mat([[fmpq(*Fraction(value).as_integer_ratio()) for value in row] for row in matrix.tolist()])

    p, A, b = A.shape[1], rational(A), rational(b[:, None])
    normal, right = A.transpose() * A + rational(ridge * np.eye(p)), A.transpose() * b
    reduced, rank = fmpq_mat([[*row, *side] for row, side in zip(normal.tolist(), right.tolist(), strict=True)]).rref()
    explained = sum(row[-1] * right[next(j for j in range(p) if row[j] != 0), 0] for row in reduced.tolist()[:rank])
    value = ((b.transpose() * b)[0, 0] - explained) / 2
    return Fraction(int(value.p), int(value.q))


def assert_bounds_hold(problem, reference, rng):
    """Against F at the reference's point: from the bound's own point, from its last bits changed, and from far away."""
    proof, ceiling = incumbent_of(reference).global_proof, objective(problem, reference.x)
    bound, point = (problem.lower_bound, proof.x) if proof.dual is None else (bound_from_dual(problem), proof.dual)
    assert float(ceiling.rad()) <= 1e-20 * abs(float(ceiling)) + 1e-50
    for size in (0, 1e-16, 1e-15, 1e-12, 1e-6, 1):
        noise = size * rng.standard_normal(point.shape)
        noise = noise + noise.T if type(problem.loss).__name__ == "LogDet" else noise
        assert bound(point * (1 + noise)) <= ceiling.upper(), size
