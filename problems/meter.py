"""The meter, to which solvers and terms report the work that they do."""

import math


class Meter:
    """Receives the cost of work that bypasses the oracles, such as a compiled sweep over coordinates.

    This one discards it. The runner's meter adds it to the counts and ends a run whose time is up, so a
    long inner loop should charge as it goes.
    """

    def charge(
        self,
        *,
        func: float = 0,
        grad: float = 0,
        hess: float = 0,
        prox: float = 0,
        inner: float = 0,
        product: float | None = None,
    ) -> None:
        """Each keyword adds to its count. Unless `product` is given, a gradient stands for its usual products."""

    def seconds_left(self) -> float:
        """For handing a time limit to a library that cannot be stopped from outside."""
        return math.inf
