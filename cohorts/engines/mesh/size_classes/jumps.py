"""Finding where a function of size jumps, by halving every stretch in which it is not smooth."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from cohorts.core.state import Floats, Integers, Value

# From sizes, and the line that each lies on, to the function's values as [quantity, size].
Profile = Callable[[Floats, Integers], Floats]

# Where a stretch is looked at. They are uneven, so that even steps do not look like a slope.
_NODES = np.array([0, 0.23, 0.5, 0.81, 1])
# The fourth divided difference, which is 0 for a cubic and at least the height of any one jump.
_ROUGHNESS = 1 / np.prod(_NODES[:, None] - _NODES + np.eye(5), axis=1)
_ROUGHNESS /= np.abs(np.cumsum(_ROUGHNESS)[:-1]).min()

_SMALLEST = 1e-4  # jump, relative to the values in its class
_HALVINGS = 44  # which leave 1e-13 of a class
_STEEP = 0.97  # of the change over nine classes, in the middle three; midpoints are then 5% off
_LARGE = 0.02  # a rise within one class, relative to the greatest value; less does not matter
_MOST_STRETCHES = 400_000


class TooRough(Exception):
    """The function jumps nearly everywhere."""


@dataclass
class Jumps:
    """A jump lies between the sizes `below` and `above`, which all but coincide, on its `line`."""

    below: Floats
    above: Floats
    line: Integers


def find_jumps(function: Profile, bounds: Floats, lines: int) -> Jumps:
    """The jumps within the classes that have these `bounds`, on each of so many `lines`."""
    low, high = np.tile(bounds[:-1], lines), np.tile(bounds[1:], lines)
    line, smallest = np.repeat(np.arange(lines), len(bounds) - 1), None
    for _ in range(_HALVINGS):
        sizes = low + (high - low) * _NODES[:, None]
        sizes[-1] = high  # exactly, or a jump on a bound could fall between two stretches
        values = function(sizes.ravel(), np.tile(line, len(_NODES))).reshape(-1, *sizes.shape)
        if smallest is None:
            in_class = np.abs(values).max(axis=1)
            smallest = _SMALLEST * np.maximum(in_class, 1e-12 * in_class.max(axis=1, keepdims=True))
        rough = np.flatnonzero((np.abs(_ROUGHNESS @ values) > smallest).any(axis=0))
        if len(rough) == 0:
            return Jumps(low[rough], high[rough], line[rough])
        if len(rough) > _MOST_STRETCHES:
            raise TooRough
        middle, twice = sizes[2, rough], np.tile(rough, 2)
        low, high = np.append(low[rough], middle), np.append(middle, high[rough])
        line, smallest = line[twice], smallest[:, twice]
    jumping = (np.abs(function(high, line) - function(low, line)) > smallest).any(axis=0)
    return _merged(low[jumping], high[jumping], line[jumping], 1e-9 * np.diff(bounds).max())


class JumpFinder:
    """`find_jumps`, which does not search again if all that it last looked at is as it was."""

    def __init__(self) -> None:
        self._last: tuple[Floats, list[Value], Jumps] | None = None

    def __call__(self, function: Profile, bounds: Floats, lines: int) -> Jumps:
        if self._last:
            old_bounds, (sizes, line, values), jumps = self._last
            if np.array_equal(bounds, old_bounds) and np.array_equal(function(sizes, line), values):
                return jumps
        seen = []

        def noted(sizes: Floats, line: Integers) -> Floats:
            seen.append((sizes, line, values := function(sizes, line)))
            return values

        jumps = find_jumps(noted, bounds, lines)
        self._last = bounds, [np.hstack(x) for x in zip(*seen, strict=True)], jumps
        return jumps


def _merged(low: Floats, high: Floats, line: Integers, gap: float) -> Jumps:
    """`z < m` and `z > m` are one threshold, though a value at m itself lies between two jumps."""
    order = np.lexsort((low, line))
    low, high, line = low[order], high[order], line[order]
    first = np.ones(len(low), dtype=bool)
    first[1:] = (line[1:] != line[:-1]) | (low[1:] - high[:-1] > gap)
    return Jumps(low[first], high[np.roll(first, -1)], line[first])


def narrow_windows(function: Profile, jumps: Jumps, width: float) -> NDArray[np.bool_]:
    """Which jumps lie less than `width` from a jump of the same quantity the other way."""
    if len(jumps.line) < 2:
        return np.zeros(len(jumps.line), dtype=bool)
    below, above = (function(sizes, jumps.line) for sizes in (jumps.below, jumps.above))
    rise = np.where(np.isclose(above, below, rtol=_SMALLEST / 10, atol=0), 0, above - below)
    opens = (np.diff(jumps.line) == 0) & (np.diff(jumps.below) < 0.999 * width)
    opens &= (rise[:, :-1] * rise[:, 1:] < 0).any(axis=0)
    if 2 * len(set(jumps.line[1:][opens])) < len(set(jumps.line)):
        opens[:] = False  # a window across two traits may well end in a narrow tip
    return np.asarray(np.append(opens, False) | np.append(False, opens))


def distance_moved(
    before: Profile, after: Profile, jumps: Jumps, upwards: bool, farthest: Floats
) -> Floats:
    """How far each jump of `before` has moved one way in `after`. It is 0 if it has not."""
    start, other = (jumps.above, jumps.below) if upwards else (jumps.below, jumps.above)
    own = before(start, jumps.line)
    height = np.abs(own - before(other, jumps.line))
    height[height <= 0.1 * _SMALLEST * np.abs(own) + 1e-9 * height.max(axis=0)] = np.inf

    def passed(sizes: Floats) -> NDArray[np.bool_]:
        change = np.abs(after(sizes, jumps.line) - before(sizes, jumps.line))
        return np.asarray((change > 0.1 * height).any(axis=0))

    moved = passed(start)
    if not moved.any():
        return np.zeros(len(start))
    moved &= ~passed(farthest)  # or else it is the height that has changed
    return np.asarray(moved * np.abs(_bisect(passed, start, farthest)[1] - start))


def _bisect(holds: Callable[[Floats], Value], near: Floats, far: Floats) -> tuple[Floats, Floats]:
    """Narrows each bracket of a condition that `holds` at `near`, and not at `far`."""
    for _ in range(_HALVINGS if len(near) else 0):
        inside = holds(middle := (near + far) / 2)
        near, far = np.where(inside, middle, near), np.where(inside, far, middle)
    return near, far


class SteepRises:
    """Where a function changes without a jump, but too fast for classes with these `bounds`."""

    def __init__(self, function: Profile, bounds: Floats, lines: int, jumps: Jumps) -> None:
        values = function(np.tile(bounds, lines), np.repeat(np.arange(lines), len(bounds)))
        values = values.reshape(-1, lines, len(bounds))
        rise = np.diff(values)
        rise[:, jumps.line, np.searchsorted(bounds, jumps.below, "right") - 1] = 0
        rise[:, jumps.line, np.searchsorted(bounds, jumps.above) - 1] = 0  # if it is on a bound
        nine = sliding_window_view(np.pad(rise, [(0, 0), (0, 0), (4, 4)]), 9, axis=-1)
        large = np.abs(rise) > _LARGE * np.abs(values).max(axis=-1, keepdims=True)
        large[..., :2] = large[..., -2:] = False  # at an edge, any exponential would seem steep
        quantity, line, k = np.nonzero(large)
        around = nine[quantity, line, k]
        steep = np.abs(around[:, 3:6].sum(axis=1)) > _STEEP * np.abs(around).sum(axis=1)
        steep &= np.abs(around).argmax(axis=1) == 4
        self._quantity, self._line, k = quantity[steep], line[steep], k[steep]

        first, last = (values[self._quantity, self._line, i] for i in (k, k + 1))

        def past_halfway(sizes: Floats) -> Value:
            value = self._own(function, sizes)
            return np.abs(value - last) < np.abs(value - first)

        _, middle = _bisect(past_halfway, bounds[k + 1], bounds[k])
        self._function, self._sizes = function, (bounds[k - 1], middle, bounds[k + 2])
        self._rise = np.abs(last - first)

    def moved_in(self, after: Profile) -> Floats:
        """The sizes where a rise has changed in its middle, more than at its foot and its top."""
        if len(self._line) == 0:
            return np.zeros(0)
        foot, middle, top = (
            np.abs(self._own(after, sizes) - self._own(self._function, sizes))
            for sizes in self._sizes
        )
        return np.asarray(self._sizes[1][middle > 2 * np.maximum(foot, top) + 1e-12 * self._rise])

    def _own(self, function: Profile, sizes: Floats) -> Floats:
        return np.asarray(function(sizes, self._line)[self._quantity, np.arange(len(sizes))])
