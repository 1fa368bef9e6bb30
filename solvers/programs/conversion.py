"""The conversion of a problem g(x) + Σᵢ hᵢ(Lᵢx) to the standard form of `standard_form.py`, and of its solution back.

Quadratic and linear terms go into the objective. Every other term is split into the simple functions of
`problems/conic.py`, each of which becomes rows of constraints. The variable w is x, flattened, followed by the
auxiliary variables that these functions need.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import HasGradient, HasProjection, require, supports
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.conic import Conic, GroupNorms, PiecewiseLinearQuadratic, conic_form_of
from optrun.problems.core import Array, Function, Shape
from optrun.problems.losses.quadratic_form import Linear, Quadratic
from optrun.problems.maps.linear import IDENTITY
from optrun.problems.maps.matrices import columns_of, is_matrix
from optrun.problems.regularisers.affine_set import AffineSet
from optrun.problems.sums.form import CompositeForm, needs_linearisation
from optrun.problems.sums.scaled import Scaled
from optrun.solvers.programs.standard_form import Pair, StandardForm

Sparse: TypeAlias = scipy.sparse.csr_array

_MAX_PROBED_SIZE = 1100  # up to this size of x, an operator is turned into a matrix by applying it to unit vectors
_MAX_ENTRIES = 3_000_000  # the most non-zeros that the matrices of a program may have together

# The kinds of row, in the order that the standard form gives them.
_EQUATION, _INEQUALITY, _CONE = range(3)


class _ExplicitTerm(NamedTuple):
    """A term ½zᵀPz + qᵀz + Σ functions(z) of z = Lx, up to a constant. P and q are None if they are absent."""

    L: Sparse
    P: Sparse | None
    q: Array | None
    functions: list[Conic]


class _Rows(NamedTuple):
    """The constraints selection·z + auxiliary·v + s = b on a vector z and new variables v, which cost ½vᵀDv + cᵀv.

    D is the diagonal matrix of `curvatures`, and c is `costs`. `kinds` gives the kind of each row's slack s.
    """

    selection: Sparse
    auxiliary: Sparse
    b: Array
    kinds: Array
    curvatures: Array
    costs: Array
    cone_sizes: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Conversion:
    """A problem in standard form, with the means to turn a solution of that form into one of the problem.

    Attributes:
        form: The original problem.
        program: The standard form.
        dual_maps: For each composite term, the matrix that maps the multipliers of `program` to its dual variable.
    """

    form: CompositeForm
    program: StandardForm
    dual_maps: list[Sparse]

    def x_of(self, w: Array) -> Array:
        """Return the entries of w that belong to x, in the shape of x."""
        return w[: math.prod(self.form.shape)].reshape(self.form.shape)

    def primal_dual_point(self, pair: Pair) -> tuple[Array, Array]:
        """Return x, projected onto the domain of g, and the vector for `Iterate.dual`."""
        x = self.x_of(pair.w)
        if supports(self.form.proximal_term, HasProjection):
            x = self.form.proximal_term.project(x)
        blocks = []
        for term, dual_map in zip(self.form.composite_terms, self.dual_maps, strict=True):
            if needs_linearisation(term.function):  # a term without a conjugate reports the point of its tangent
                blocks.append(term.map.apply(x))
            elif is_quadratic_or_linear(term.function):
                blocks.append(require(term.function, HasGradient).gradient(term.map.apply(x)))
            else:
                blocks.append(dual_map @ pair.y)
        return x, self.form.packed(blocks)

    def dual_direction(self, y: Array) -> Array:
        """Return a direction of the multipliers, packed like `Iterate.dual`. Quadratic and linear terms get zeros."""
        return self.form.packed([dual_map @ y for dual_map in self.dual_maps])


def is_quadratic_or_linear(function: Function) -> bool:
    """Return whether the function is a `Quadratic`, a `Linear`, or a multiple of either."""
    return isinstance(_without_factor(function)[0], Quadratic | Linear)


def is_convertible(form: CompositeForm) -> bool:
    """Return whether every term can be put in standard form, with matrices of affordable size."""
    return _explicit_terms(form) is not None


def convert(form: CompositeForm) -> Conversion | None:
    """Return the problem in standard form, or None if `is_convertible` is false."""
    terms = _explicit_terms(form)
    if terms is None:
        return None
    size = math.prod(form.shape)
    P, q = Sparse((size, size)), np.zeros(size)
    blocks: list[_Rows] = []
    selections: list[Sparse] = []  # for each term, the coefficients of Lx in that term's rows
    for term in terms:
        if term.P is not None:
            P = P + term.L.T @ term.P @ term.L
        if term.q is not None:
            q = q + term.L.T @ term.q
        term_size = term.L.shape[0]
        term_blocks = [_no_rows(term_size), *(_rows_of(function, term_size) for function in term.functions)]
        selections.append(scipy.sparse.vstack([block.selection for block in term_blocks], format="csr"))
        blocks += term_blocks

    on_x = scipy.sparse.vstack([selection @ term.L for selection, term in zip(selections, terms, strict=True)])
    on_auxiliary = scipy.sparse.block_diag([block.auxiliary for block in blocks])
    kinds = np.concatenate([block.kinds for block in blocks])
    order = np.argsort(kinds, kind="stable")
    curvatures = scipy.sparse.diags_array(np.concatenate([block.curvatures for block in blocks]))
    program = StandardForm(
        P=scipy.sparse.block_diag([(P + P.T) / 2, curvatures], format="csc"),
        q=np.concatenate([q, *(block.costs for block in blocks)]),
        A=scipy.sparse.hstack([on_x, on_auxiliary], format="csr")[order],
        b=np.concatenate([block.b for block in blocks])[order],
        n_equations=int(np.count_nonzero(kinds == _EQUATION)),
        n_inequalities=int(np.count_nonzero(kinds == _INEQUALITY)),
        cone_sizes=tuple(cone_size for block in blocks for cone_size in block.cone_sizes),
    )
    all_dual_maps = scipy.sparse.block_diag(selections, format="csr")[order].T.tocsr()
    ends = np.cumsum([term.size for term in form.composite_terms], dtype=int)
    dual_maps = [all_dual_maps[end - term.size : end] for term, end in zip(form.composite_terms, ends, strict=True)]
    return Conversion(form, program, dual_maps)


def _without_factor(function: Function) -> tuple[Function, float]:
    """Return the function inside any `Scaled` wrappers, and the product of their factors."""
    factor = 1.0
    while isinstance(function, Scaled):
        factor *= function.factor
        function = function.g
    return function, factor


def _explicit_terms(form: CompositeForm) -> list[_ExplicitTerm] | None:
    """Return h₁, h₂, … and then g with sparse matrices, or None if that is impossible or the matrices are too large."""
    terms = []
    n_entries = 0
    for term in [*form.composite_terms, CompositeTerm(form.proximal_term, IDENTITY, form.shape)]:
        explicit = _explicit_term(term, form.shape)
        if explicit is None:
            return None
        n_entries += explicit.L.nnz + (0 if explicit.P is None else explicit.P.nnz)
        terms.append(explicit)
    return terms if n_entries <= _MAX_ENTRIES else None


def _explicit_term(term: CompositeTerm, shape: Shape) -> _ExplicitTerm | None:
    """Return one term with sparse matrices, or None if it has no such form. `shape` is the shape of x."""
    function, factor = _without_factor(term.function)
    P, q = None, None
    functions: list[Conic] | None = []
    if isinstance(function, Quadratic):
        if not is_matrix(function.P) or function.P.size > _MAX_ENTRIES:
            return None
        P, q = factor * Sparse(function.P), factor * np.broadcast_to(np.ravel(function.q), term.size)
    elif isinstance(function, Linear):
        q = factor * np.broadcast_to(function.c, term.shape).ravel()
    elif isinstance(function, AffineSet):
        functions = [PiecewiseLinearQuadratic(centre=np.ravel(function.b), matrix=function.A)]
    else:
        functions = conic_form_of(term.function, term.shape)
    if functions is None or any(map(_has_logarithm, functions)):
        return None
    L = _matrix_of(term, shape)
    return None if L is None else _ExplicitTerm(L, P, q, functions)


def _has_logarithm(function: Conic) -> bool:
    """Return whether the function has an entropy or barrier summand, which no quadratic program can express."""
    if isinstance(function, GroupNorms):
        return False
    return bool(function.entropy_unit or np.any(function.barrier_parameter))


def _matrix_of(term: CompositeTerm, shape: Shape) -> Sparse | None:
    """Return the matrix of the term's operator, or None if it is unavailable or too large."""
    size = math.prod(shape)
    if term.map is IDENTITY:
        return scipy.sparse.eye_array(size, format="csr")
    matrix = columns_of(term.map, shape) if size <= _MAX_PROBED_SIZE else term.map.matrix(shape)
    if matrix is None or matrix.size > _MAX_ENTRIES:  # the size of a sparse matrix is its number of non-zeros
        return None
    return Sparse(matrix)


def _no_rows(size: int) -> _Rows:
    """Return an empty set of constraints on a vector of this size."""
    empty = np.empty(0)
    return _Rows(Sparse((0, size)), Sparse((0, 0)), empty, empty, empty, empty)


def _rows_of(function: Conic, size: int) -> _Rows:
    """Return the constraints and auxiliary variables that express a simple function of a vector of this size."""
    matrix = scipy.sparse.eye_array(size, format="csr") if function.matrix is None else Sparse(function.matrix)
    if isinstance(function, GroupNorms):
        return _cone_rows(function, matrix)
    return _linear_rows(function, matrix)


def _linear_rows(function: PiecewiseLinearQuadratic, matrix: Sparse) -> _Rows:
    """Express a piecewise linear-quadratic function of matrix·z by linear constraints.

    For one entry t, the function is the maximum of y(t − centre) − ½dy² over low ≤ y ≤ high, where d is its
    `dual_curvature`. By duality, this is the minimum of ½u² + high·p − low·n subject to t − √d·u − p + n = centre,
    p ≥ 0 and n ≥ 0. A variable with an infinite cost is left out. So is p or n if its cost is zero, and the equation
    then becomes an inequality.
    """
    numbers = (function.centre, function.low, function.high, function.dual_curvature)
    centre, low, high, d = (np.broadcast_to(number, matrix.shape[0]) for number in numbers)
    entries = np.flatnonzero((low != 0) | (high != 0))
    centre, low, high, d = centre[entries], low[entries], high[entries], d[entries]

    has_u, has_p, has_n = d > 0, np.isfinite(high) & (high != 0), np.isfinite(low) & (low != 0)
    n_u, n_signed = np.count_nonzero(has_u), np.count_nonzero(has_p) + np.count_nonzero(has_n)
    signs = np.where(high == 0, -1.0, 1.0)  # turns each inequality into one of the form ≤
    signed_identity = scipy.sparse.diags_array(signs, format="csc")
    u_columns = scipy.sparse.diags_array(-signs * np.sqrt(d), format="csc")[:, has_u]
    auxiliary = scipy.sparse.hstack([u_columns, -signed_identity[:, has_p], signed_identity[:, has_n]])
    sign_constraints = scipy.sparse.hstack([Sparse((n_signed, n_u)), -scipy.sparse.eye_array(n_signed)])
    kinds = np.where((low == 0) | (high == 0), _INEQUALITY, _EQUATION)
    return _Rows(
        selection=scipy.sparse.vstack([signed_identity @ matrix[entries], Sparse((n_signed, matrix.shape[1]))]),
        auxiliary=scipy.sparse.vstack([auxiliary, sign_constraints]),
        b=np.concatenate([signs * centre, np.zeros(n_signed)]),
        kinds=np.concatenate([kinds, np.full(n_signed, _INEQUALITY)]),
        curvatures=np.concatenate([np.ones(n_u), np.zeros(n_signed)]),
        costs=np.concatenate([np.zeros(n_u), high[has_p], -low[has_n]]),
    )


def _cone_rows(function: GroupNorms, matrix: Sparse) -> _Rows:
    """Express each weighted norm in a function of matrix·z as the minimum of weight·t subject to norm ≤ t."""
    entries = np.flatnonzero(function.weights[function.groups] > 0)
    kept_groups, groups, group_sizes = np.unique(function.groups[entries], return_inverse=True, return_counts=True)
    n_groups = len(kept_groups)
    centre = np.broadcast_to(function.centre, matrix.shape[0])[entries]
    # The rows of all the t are stacked on those of the entries. A stable sort puts each t at the head of its group.
    order = np.argsort(np.concatenate([np.arange(n_groups), groups]), kind="stable")
    return _Rows(
        selection=scipy.sparse.vstack([Sparse((n_groups, matrix.shape[1])), -matrix[entries]], format="csr")[order],
        auxiliary=-scipy.sparse.eye_array(len(order), n_groups, format="csr")[order],
        b=np.concatenate([np.zeros(n_groups), -centre])[order],
        kinds=np.full(len(order), _CONE),
        curvatures=np.zeros(n_groups),
        costs=function.weights[kept_groups].astype(float),
        cone_sizes=tuple(int(group_size) + 1 for group_size in group_sizes),
    )
