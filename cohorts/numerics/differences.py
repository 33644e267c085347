"""Derivatives by finite differences, which turn one-sided at the limit of a function's domain."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cohorts.core.state import Floats
from cohorts.numerics.matrices import Map, Matrix, operator

_STEEP = 1e-2  # the change over a step, beyond which the function is not taken for straight
_REFINEMENTS = (1e-2, 1e-4)  # of the step, for such columns


def derivative(function: Callable[[float], ArrayLike], step: float, central: bool = True) -> Floats:
    """At 0. The function gives NaN where it is not defined, and so does this if both sides do."""
    ends: dict[float, Floats] = {}
    for side in (step, -step, 0.0):
        if len(ends) == 2 or (ends and not central and side):
            continue
        if np.isfinite(value := np.asarray(function(side), dtype=float)).all():
            ends[side] = value
    if len(ends) < 2:
        return np.full_like(value, np.nan)
    (first, at_first), (second, at_second) = ends.items()
    return (at_first - at_second) / (first - second)


def directional_derivatives(
    function: Map, x: Floats, directions: Floats, steps: Floats, central: bool = True
) -> Floats:
    """[direction, entry of the function's value], with a step for each row of `directions`."""

    def along(direction: Floats, step: float) -> Floats:
        return derivative(lambda length: function(x + length * direction), step, central)

    return np.array([along(*pair) for pair in zip(directions, steps, strict=True)])


def second_difference[X: (float, Floats)](
    function: Callable[[X], float], x: X, step: X, value: float
) -> float:
    """f(x + step) - 2 f(x) + f(x - step), where f(x) is the `value`."""
    return function(x + step) + function(x - step) - 2 * value


def jacobian(
    function: Map,
    x: Floats,
    scale: Floats,
    step: float,
    limits: tuple[Floats, Floats],
    value: Floats | None = None,
    dense: bool = True,
) -> Matrix:
    """The derivatives by x / `scale` of a function that takes many x at once, as columns.

    They are central differences, or forward ones from the function's `value` at x.
    """
    below, above = ((abs(limit - x) / scale)[:, None] for limit in limits)
    is_inside = min(below.min(initial=np.inf), above.min(initial=np.inf)) > step

    def along(directions: Floats, step: float = step) -> Floats:
        lengths = step / np.maximum(abs(directions).max(axis=0), 1e-300)
        moves = lengths * directions
        if is_inside and value is not None:  # the usual case, and much quicker
            return np.asarray(
                (function(x[:, None] + scale[:, None] * moves) - value[:, None]) / lengths
            )
        forward, back = (((-below <= m) & (m <= above)).all(axis=0) for m in (moves, -moves))
        forward |= ~back  # with a limit on both sides, one has to be passed
        moves, centre = scale[:, None] * moves, x[:, None]
        if value is not None:
            sign = np.where(forward, 1.0, -1.0)
            return np.asarray((function(centre + sign * moves) - value[:, None]) / (sign * lengths))
        ahead, behind = np.hsplit(function(centre + np.hstack([moves * forward, -moves * back])), 2)
        return np.asarray((ahead - behind) / (lengths * (1.0 * forward + back)))

    if not dense:
        return operator(len(x), lambda direction: along(direction[:, None]))
    matrix, last = along(units := np.eye(len(x))), step
    for finer in (step * factor for factor in _REFINEMENTS if value is None):
        if (steep := abs(matrix).max(axis=0) * last > _STEEP).any():
            matrix[:, steep], last = along(units[:, steep], finer), finer
    return matrix


def stencil(values: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Two columns for each value, with it raised and lowered but not through 0, and their gaps."""
    high = np.where((values < 0) & (values + steps > 0), values, values + steps)
    low = np.where((values >= 0) & (values - steps < 0), values, values - steps)
    columns = np.repeat(values[:, None], 2 * len(values), axis=1)
    each = np.arange(len(values))
    columns[each, 2 * each], columns[each, 2 * each + 1] = high, low
    return columns, high - low


def across(values: Floats) -> Floats:
    """The raised less the lowered, for a function's values at the columns of a `stencil`."""
    return values[..., ::2] - values[..., 1::2]


def parabola_weights(offsets: Floats) -> Floats:
    """[first and second derivative, offset], for a function that is 0 at 0, from two values."""
    return np.asarray(np.linalg.inv(np.column_stack([offsets, offsets**2 / 2])))
