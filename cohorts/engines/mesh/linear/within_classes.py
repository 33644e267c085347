"""What a change in the rates does between the midpoints, which are all that the mesh sees."""

import numpy as np

from cohorts.core.state import Floats
from cohorts.engines.mesh.size_classes.jumps import Jumps, Profile

# Where a class is looked at: a little off even, so that no round threshold lies on a point.
_POINTS = (np.arange(16) + 0.493) / 16
_NARROW = 4  # classes: the area under a change, over its height
_MISSED = 0.02  # of that area
_ROUNDING = 1e-12  # of a rate


class WithinClasses:
    """A `function` at several sizes in each class with these `bounds`, on `count` of the lines."""

    def __init__(
        self, function: Profile, bounds: Floats, lines: int, count: int, jumps: Jumps
    ) -> None:
        sizes = bounds[:-1, None] + np.diff(bounds)[:, None] * np.append(_POINTS, 0.5)
        chosen = ((np.arange(count) + 0.5) * lines / count).astype(int)
        self._midpoints, self._shape = sizes[:, -1], (-1, count, *sizes.shape)
        self._at = np.tile(sizes.ravel(), count), np.repeat(chosen, sizes.size)
        self._before = function(*self._at).reshape(self._shape)
        self._continuous = np.ones((lines, len(sizes)), dtype=bool)
        self._continuous[jumps.line, np.searchsorted(bounds[1:-1], jumps.below)] = False

    def change(self, after: Profile) -> Floats:
        """[quantity, line, class, point]. The last point is the midpoint."""
        change = after(*self._at).reshape(self._shape) - self._before
        return np.where(np.abs(change) > _ROUNDING * np.abs(self._before), change, 0.0)

    def narrow(self, change: Floats) -> Floats:
        """The sizes where a change is confined to a few classes, too few to sample it."""
        size = np.abs(change[..., :-1])
        area, height = size.mean(axis=-1).sum(axis=-1), size.max(axis=(-2, -1))
        sums = change[..., :-1].sum(axis=-2)  # as if the midpoints lay at each point in turn
        missed = np.abs(sums - sums.mean(axis=-1, keepdims=True)).max(axis=-1)
        at_edges = size[:, :, [0, -1]].max(axis=(-2, -1))  # there any exponential would seem narrow
        narrow = (area < _NARROW * height) & (at_edges < height / 2)
        narrow &= ((missed * narrow).sum(axis=1) > _MISSED * area.sum(axis=1))[:, None]
        return np.asarray(self._midpoints[size.max(axis=-1).argmax(axis=-1)[narrow]])

    def at_kinks(self, change: Floats) -> Floats:
        """[quantity, line, class]: its mean over a class in which a kink moves, and else NaN.

        The change jumps there, so the midpoint would count all of the class or none.
        """
        if change.shape[1] < len(self._continuous):
            return np.full((len(change), *self._continuous.shape), np.nan)
        points = change[..., :-1]
        abrupt = np.abs(np.diff(points)).max(axis=-1) > np.abs(points).max(axis=-1) / 2
        return np.where(abrupt & self._continuous, points.mean(axis=-1), np.nan)
