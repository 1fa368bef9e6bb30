"""Terms that are made of others: a sum, and a term behind a linear map."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from optrun.problems.capabilities import (
    Constraint,
    CoordinateForm,
    constraint_of,
    has_method,
    is_convex,
    is_finite_everywhere,
    offers,
)
from optrun.problems.conic import Conic, conic_form_of
from optrun.problems.core import Array, InputError, Shape
from optrun.problems.maps.hessians import MatrixFree, as_dense
from optrun.problems.maps.linear import IDENTITY, LinearMap, composed
from optrun.problems.maps.matrices import as_map
from optrun.problems.meter import Meter, count_products
from optrun.problems.pieces import Piece, pieces_of
from optrun.problems.proofs.conjugates import Dual, Unprovable, dual_of
from optrun.problems.regularisers.separable import Zero
from optrun.problems.sums.form import Form, form_of, has_gradient, has_prox, merged_pieces
from optrun.problems.sums.inner_prox import InnerProx, missing_projection
from optrun.problems.sums.moved import Moved, shifted, value_within_rounding
from optrun.problems.sums.rows import with_even_rows
from optrun.problems.sums.units import in_units
from optrun.problems.terms import Term, check_shape, real_matrix, require_broadcast


class Composite(Term):
    """What a term can do follows from its parts. Its prox is exact where they merge into one, and else iterative."""

    relative_gap = 0.02
    meter: Meter
    _shape: Shape | None = None
    """That of the x of its problem."""

    @property
    def parts(self) -> tuple[Any, ...]:
        raise NotImplementedError

    def pieces(self, shape: Shape) -> list[Piece]:
        raise NotImplementedError

    def _form(self, shape: Shape) -> Form:
        known = vars(self).setdefault("_forms", {})
        if shape not in known:
            known[shape] = form_of([self], shape)
        return known[shape]

    def lacks(self, claim: str) -> bool:
        if claim in ("hessian", "lipschitz"):
            return not all(offers(part, claim) for part in self.parts)
        if claim in ("gradient", "subgradient"):  # a loss that is not smooth gives a subgradient as its gradient
            return not all(has_method(part, "subgradient") or has_method(part, "gradient") for part in self.parts)
        if claim not in ("prox", "prox_near", "coordinate_form") or self._shape is None:
            return claim == "coordinate_form"
        form = self._form(self._shape)
        if claim == "prox":
            return bool(form.constraints) or not all(has_prox(piece.function) for piece in form.pieces)
        if claim == "prox_near":
            return not form.pieces
        return bool(form.pieces) or not offers(form.anchor, claim)

    @property
    def smooth(self) -> bool:
        return all(map(has_gradient, self.parts))

    @property
    def convex(self) -> bool:
        return all(map(is_convex, self.parts))

    @property
    def finite_everywhere(self) -> bool:
        return all(is_finite_everywhere(part) and not constraint_of(part) for part in self.parts)

    @property
    def constraint(self) -> Constraint | None:
        """That on x itself."""
        return constraint_of(self._form(self._shape).anchor) if self._shape else None

    def project(self, v: Array) -> Array:
        anchor = self._form(v.shape).anchor
        return anchor.project(v) if constraint_of(anchor) else v

    def coordinate_form(self, shape: Shape) -> CoordinateForm:
        return self._form(shape).anchor.coordinate_form(shape)

    def conic_form(self, shape: Shape) -> list[Conic] | None:
        return None if (form := self._form(shape)).pieces else conic_form_of(form.anchor, shape)

    def in_units(self, wanted: Array) -> tuple[Any, Array] | None:
        return None if (form := self._form(wanted.shape)).pieces else in_units(form.anchor, wanted)

    def dual_form(self, shape: Shape) -> Dual:
        if (form := self._form(shape)).pieces:
            raise Unprovable(f"the conjugate of this {type(self).__name__} is known only term by term")
        return dual_of(form.anchor, shape)

    def prox(self, v: Array, t: float) -> Array:
        return self.prox_near(v, t, None)

    def prox_near(self, v: Array, t: float, anchor: Array | None) -> Array:
        """With no anchor, it solves to rounding."""
        form = self._form(v.shape)
        if not form.pieces:
            return form.anchor.prox(v, t)
        if form.constraints:
            raise InputError(f"This solver needs {missing_projection(form)}.")
        known = vars(self).setdefault("_inner_proxes", {})
        if v.shape not in known:
            known[v.shape] = InnerProx(form, self.meter)
        return known[v.shape].solve(v, t, anchor, self.relative_gap)


def _slope(term: Any, x: Array) -> Array:
    return term.gradient(x) if has_method(term, "gradient") else term.subgradient(x)


@dataclass(frozen=True, eq=False, init=False)
class Sum(Composite):
    """The sum of any terms, as a regulariser or as a loss.

    Its prox is exact where the terms merge into one, and is otherwise found by iteration.

    Args:
        parts: The terms, each as an argument of its own.
        terms: More of them, in a tuple.
        meter: Where its inner iterations are counted. The runner sets it.

    Example:
        >>> problems.Sum(problems.L1(0.5), problems.Box(0.0, 1.0)).prox(np.array([3.0, 1.0]), 1.0)
        array([1. , 0.5])
    """

    terms: tuple[Any, ...]
    meter: Meter

    def __init__(self, *parts: Any, terms: tuple[Any, ...] = (), meter: Meter | None = None) -> None:
        vars(self).update(terms=(*parts, *terms), meter=meter or Meter())
        if not (self.terms and all(hasattr(term, "value") for term in self.terms)):
            raise InputError("Sum takes one or more terms, each as an argument of its own: Sum(L1(0.1), Box(0, 1)).")

    @property
    def parts(self) -> tuple[Any, ...]:
        return self.terms

    def check_shape(self, shape: Shape) -> None:
        vars(self)["_shape"] = shape
        for term in self.terms:
            check_shape(term, shape)

    def pieces(self, shape: Shape) -> list[Piece]:
        return merged_pieces(self.terms, shape) or [Piece(Zero(), IDENTITY, shape)]

    def value(self, x: Array) -> float:
        return sum(float(term.value(x)) for term in self.terms)

    def gradient(self, x: Array) -> Array:
        return sum((_slope(term, x) for term in self.terms), np.zeros(x.shape))

    subgradient = gradient

    def hessian(self, x: Array) -> MatrixFree:
        hessians = [term.hessian(x) for term in self.terms]
        return MatrixFree(
            lambda d: sum((hessian @ d for hessian in hessians), np.zeros(d.shape)),
            explicit=lambda: np.sum([as_dense(hessian, x.shape) for hessian in hessians], axis=0),
        )

    def lipschitz(self) -> float:
        return sum(term.lipschitz() for term in self.terms)


@dataclass(frozen=True, eq=False, init=False)
class Precomposed(Composite):
    """h(Lx + y), as a regulariser or as a loss.

    Args:
        h: Any term.
        L: A number other than zero, a matrix, a sparse matrix, or an operator like SciPy's `LinearOperator`.
        y: A number, or an array like Lx.
        g: Another name for `h`.
        alpha: Another name for `L`.
        meter: Where its inner iterations are counted. The runner sets it.

    Example:
        >>> jumps = problems.Precomposed(problems.L1(1.0), np.diff(np.eye(3), axis=0))
        >>> jumps.value(np.array([0.0, 2.0, 1.0]))
        3.0
    """

    h: Any
    L: Any
    y: Array | float
    meter: Meter

    def __init__(
        self,
        h: Any = None,
        L: Any = None,
        y: Array | float = 0.0,
        *,
        g: Any = None,
        alpha: float | None = None,
        meter: Meter | None = None,
    ) -> None:
        vars(self).update(h=g if h is None else h, L=alpha if L is None else L, y=y, meter=meter or Meter())
        self.__post_init__()

    def check_parameters(self) -> None:
        if not hasattr(self.h, "value") or self.L is None:
            raise InputError("Precomposed takes a term and then its map, as in Precomposed(L1(0.5), D).")
        if isinstance(self.L, LinearMap):
            return
        if isinstance(self.L, int | float):
            if self.L == 0:
                raise InputError("Precomposed needs an alpha other than zero.")
            return
        if callable(self.L) and not hasattr(self.L, "shape"):
            raise InputError("Precomposed needs the adjoint of its map too: use scipy.sparse.linalg.LinearOperator.")
        vars(self)["L"] = real_matrix(self.L, "The L of Precomposed")
        if len(self.L.shape) != 2:
            raise InputError(f"The L of Precomposed must be a matrix, and it has the shape {self.L.shape}.")

    g = property(lambda self: self.h)
    alpha = property(lambda self: self.L)

    @property
    def parts(self) -> tuple[Any, ...]:
        return (self.h,)

    def _map(self, shape: Shape) -> tuple[LinearMap, Shape]:
        """L as it acts on an x of this shape, and the shape of Lx."""
        known = vars(self).setdefault("_maps", {})
        if shape not in known:
            L = as_map(self.L, shape)
            with np.errstate(invalid="ignore"):
                if not np.isfinite(image := L.apply(np.ones(shape))).all():
                    raise InputError("The L of Precomposed holds NaN or an infinity.")
            known[shape] = L, image.shape
        return known[shape]

    def check_shape(self, shape: Shape) -> None:
        vars(self)["_shape"], (_, inner) = shape, self._map(shape)
        require_broadcast(self, inner, "y")
        check_shape(self.h, inner)

    def pieces(self, shape: Shape) -> list[Piece]:
        L, inner = self._map(shape)
        if evened := with_even_rows(self.h, L, self.y, inner):
            return [evened]
        pieces = []
        for piece in pieces_of(self.h, inner):
            if piece.map is IDENTITY and hasattr(L, "inverse"):
                pieces.append(Piece(Moved(piece.function, L, self.y), IDENTITY, shape))
                continue
            function = shifted(piece, np.broadcast_to(self.y, inner).astype(float))
            pieces.append(Piece(function, composed(piece.map, L, inner), piece.shape, piece.unit))
        return pieces

    def value(self, x: Array) -> float:
        return value_within_rounding(self.h, self._map(x.shape)[0] @ x, self.y)

    def gradient(self, x: Array) -> Array:
        L, _ = self._map(x.shape)
        return L.T @ _slope(self.h, L @ x + self.y)

    subgradient = gradient

    def hessian(self, x: Array) -> MatrixFree:
        L, _ = self._map(x.shape)
        inner = self.h.hessian(L @ x + self.y)

        def explicit() -> Array:
            count_products(x.size)
            return inner.between(self.L)

        is_quick = isinstance(self.L, np.ndarray) and x.ndim == 1 and getattr(inner, "between", None)
        return MatrixFree(lambda d: L.T @ (inner @ (L @ d)), explicit if is_quick else None)

    def lipschitz(self) -> float:
        return self.h.lipschitz() * self._map(self._shape or np.shape(self.L)[1:])[0].norm() ** 2
