"""A year for a census that lies just outside the possible, such as one with a number below 0."""

from __future__ import annotations

from collections.abc import Callable

from cohorts.core.state import Floats


def reflected(step: Callable[[Floats], Floats], census: Floats, nearest: Floats) -> Floats:
    """`step`, continued in a straight line from the `nearest` possible census.

    A difference across the limit then gives the slope inside it, and the model's functions are
    never asked about the impossible.
    """
    at_limit, inside = step(nearest), step(2 * nearest - census)
    shared = min(len(at_limit), len(inside))
    return 2 * at_limit[:shared] - inside[:shared]
