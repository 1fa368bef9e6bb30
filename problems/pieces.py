"""The unit of every problem: a function behind a linear map. Each term is a sum of such pieces."""

import math
from dataclasses import dataclass
from typing import Any

from optrun.problems.capabilities import offers
from optrun.problems.core import Shape
from optrun.problems.maps.linear import IDENTITY, LinearMap


@dataclass(frozen=True, eq=False)
class Piece:
    """h(Lx), where h has a prox or a gradient of its own."""

    function: Any
    map: LinearMap
    shape: Shape
    """Of Lx."""
    unit: float = 1.0
    """Its part of a dual point is handed over in multiples of this, so that a sample's entry is its slope."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def pieces_of(term: Any, shape: Shape) -> list[Piece]:
    """A term that does not say otherwise is one piece, of x itself."""
    term = getattr(term, "uncounted", term)  # whoever uses the pieces does their counting
    return term.pieces(shape) if offers(term, "pieces") else [Piece(term, IDENTITY, shape)]


def is_plain(term: Any, shape: Shape) -> bool:
    """Whether it is one function of x itself."""
    pieces = pieces_of(term, shape)
    return len(pieces) == 1 and pieces[0].map is IDENTITY
