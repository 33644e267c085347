"""What λ gains when a threshold of size moves, such as a size at maturity or a harvest limit.

The rates at the classes' midpoints do not notice a small move. But the individuals whom the
threshold passes change their contribution C = Σ rate * (mean v reached), and recruits change their
survival s. With u the stable density and R that of the young before s, a move by dz upwards gives

    dλ = (u (C below - C above) + R v (s below - s above)) dz
"""

import copy
import dataclasses
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from cohorts.core.state import Floats, Integers, Value
from cohorts.engines.mesh.linear.perturbations import Perturbation, unchanged
from cohorts.engines.mesh.linear.within_classes import WithinClasses
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.mesh.size_classes.classes import Classes, Numbers
from cohorts.engines.mesh.size_classes.jumps import (
    Profile,
    SteepRises,
    distance_moved,
    find_jumps,
    narrow_windows,
)
from cohorts.engines.mesh.size_classes.transfers import OverFirstTrait
from cohorts.engines.mesh.vital_rates.flows import Route, moved

_AT_ONCE = 20_000  # sizes
_STRETCHES = 4000  # in which jumps are sought; a window may be far narrower than a class
_MOST_CATEGORIES = 8  # that are looked at between the midpoints; of a second trait, one class is
_REACH = 0.37  # of a class: the farthest move that is looked for. No simple share, as steps may be.
_ASIDE = 1e-6  # a step along the other trait, for the finite difference of a threshold's slant


class Thresholds:
    """The thresholds along one trait. Each class of the other trait is a `line` to search."""

    def __init__(
        self,
        year: Year,
        k: int,
        stable: Numbers,
        worth: Callable[[Route], Value],
        margin: float,
        kept: Value,
    ) -> None:
        """`margin` is the share of a class that is left out at each end of the trait's range.

        `kept` is the share of each class that an event leaves at the end of the year.
        """
        self._year, self._k, self._worth, self._kept = year, k, worth, kept
        self._trait, self._stable = year.classes.traits[k], stable
        self._others = [z.ravel() for i, z in enumerate(year.classes.sizes) if i != k]
        bounds = self._trait._bounds.copy()
        bounds[[0, -1]] += np.array([margin, -margin]) * self._trait._width
        self._ends, self._plain = bounds[[0, -1]], partial(self._values, unchanged(year))
        lines = len(self._others[0]) if self._others else 1
        parts = int(np.clip(_STRETCHES // (lines * self._trait.classes), 1, 16))
        places = np.arange(parts * self._trait.classes + 1) / parts
        self._jumps = find_jumps(self._plain, np.interp(places, places[::parts], bounds), lines)
        count = min(lines, _MOST_CATEGORIES) if year.classes.category else 1
        self._within = WithinClasses(self._plain, bounds, lines, count, self._jumps)
        self._in_window = narrow_windows(self._plain, self._jumps, self._trait._width)
        self._steep = SteepRises(self._plain, bounds, lines, self._jumps)
        self._position = (self._jumps.below - self._trait.lower) / self._trait._width - 0.5
        self._own = np.clip(np.round(self._position), 0, self._trait.classes - 1).astype(int)

    def unresolved(self, perturbation: Perturbation) -> str | None:
        """Where `perturbation` moves a threshold that is smooth, but too steep for the classes."""
        return self._in_words(self._steep.moved_in(partial(self._values, perturbation)))

    def between_midpoints(self, perturbation: Perturbation) -> tuple[str | None, Floats]:
        """Where a small `perturbation` changes a window that is too narrow for the classes.

        The second value is [quantity, *mesh]: the mean change where a kink moves, and else NaN.
        """
        after = partial(self._values, perturbation)
        change = self._within.change(after)
        sizes = self._within.narrow(change)
        if self._in_window.any():
            distance = self._distance(after, False) + self._distance(after, True)
            sizes = np.append(sizes, self._jumps.below[self._in_window & (distance > 0)])
        means = self._within.at_kinks(change)
        means = means.swapaxes(1, 2) if self._k else means
        return self._in_words(sizes), means.reshape(-1, *self._year.classes.shape)

    def _in_words(self, sizes: Floats) -> str | None:
        return f"{self._trait.name} {sizes[0]:.4g}" if len(sizes) else None

    def gain(self, perturbation: Perturbation) -> Floats | None:
        """The gain in λ by each threshold. None if `perturbation` moves none of them."""
        gains = []
        for upwards in (False, True) if len(self._position) else ():
            distance = self._distance(partial(self._values, perturbation), upwards)
            if distance.any():
                gains.append(
                    distance / self._trait._width * self._gain_per_class(perturbation, upwards)
                )
        return np.sum(gains, axis=0) * self._share_of_this_trait if gains else None

    def on_mesh(self, values: Floats) -> Floats:
        """The sum in each class, of a value for each threshold."""
        mesh = np.zeros(self._year.classes.shape)
        np.add.at(self._by_line(mesh), (self._jumps.line, self._own), values)
        return mesh

    def sizes(self) -> list[Floats]:
        """Each trait's value at each threshold."""
        return [np.ravel(z) for z in self._at(self._jumps.below, self._jumps.line).sizes]

    def _distance(self, after: Profile, upwards: bool) -> Floats:
        reach = _REACH * self._trait._width * (1 if upwards else -1)
        farthest = np.clip(self._jumps.below + reach, *self._ends)
        return distance_moved(self._plain, after, self._jumps, upwards, farthest)

    def _gain_per_class(self, perturbation: Perturbation, upwards: bool) -> Floats:
        jumps, year = self._jumps, self._year
        passed = jumps.above if upwards else jumps.below
        before, survival = self._contribution(unchanged(year), passed)
        after, new_survival = self._contribution(perturbation, passed)
        routes, on_mesh = year.linear_rates()
        young = self._kept * moved(routes, self._stable, birth=True).get(None, 0.0)
        grown = self._kept * moved(routes, self._stable, birth=False).get(None, 0.0)
        growth = np.sum(grown + young * on_mesh) / np.sum(self._stable[None])

        # Those passed have survived as they did before the move, and are worth what they are after.
        young = self._interpolated(young)
        stable = (self._interpolated(grown) + young * survival) / growth
        if self._k == 1 and isinstance(routes[0].to.transfer, OverFirstTrait):
            stable = self._stable_in_another_life()
        return np.asarray(
            stable * (after - before) + young * (new_survival - survival) * after / growth
        )

    def _stable_in_another_life(self) -> Floats:
        """A second trait that is fixed for life keeps its bearer on one side of a threshold.

        So u and v both jump there. Since v is that of the threshold's own class, u must be that of
        the other side.
        """
        own_is_above = self._trait._midpoints[self._own] > self._jumps.below
        first = np.where(own_is_above, self._own - 3, self._own + 1)
        return self._interpolated(self._stable[None], first, count=3)

    def _interpolated(
        self, numbers: Value, first: Integers | None = None, count: int = 4
    ) -> Floats:
        """At the thresholds, by a polynomial through `count` classes: the nearest, by default."""
        count = min(count, self._trait.classes)
        first = np.floor(self._position).astype(int) - 1 if first is None else first
        first = np.clip(first, 0, self._trait.classes - count)
        lines = self._by_line(np.broadcast_to(numbers, self._year.classes.shape))
        nodes = lines[self._jumps.line, first + np.arange(count)[:, None]]
        polynomials = np.linalg.solve(np.vander(np.arange(count)), nodes)
        found = np.asarray(np.polyval(polynomials, self._position - first), dtype=float)
        # Recruits may lie on a ridge across two traits, and then only the sum over lines is right.
        return found if self._others else np.maximum(found, 0)

    @cached_property
    def _share_of_this_trait(self) -> Floats | float:
        """A threshold that slants across two traits is met along both, and must count once.

        It goes to the first trait, unless it crosses a tenth of that within a class of the second.
        """
        if len(self._year.classes.traits) == 1:
            return 1.0
        first, second = self._year.classes.traits
        units = (first.upper - first.lower) / 10, second._width
        aside = partial(self._values, unchanged(self._year), aside=_ASIDE * units[1 - self._k])
        distance = self._distance(aside, False) + self._distance(aside, True)
        return 1 / (1 + (distance / units[self._k] / _ASIDE) ** 4)

    def _contribution(self, perturbation: Perturbation, sizes: Floats) -> tuple[Floats, Value]:
        """C and s of individuals of these sizes, one for each threshold."""
        routes, survival = perturbation(self._at(sizes, self._jumps.line)).linear_rates()
        total = np.zeros(len(sizes))
        for route in (route for route in routes if route.origin is None):
            onto_mesh = dataclasses.replace(route.to, classes=self._year.classes)
            transfer, worth = onto_mesh.transfer, self._worth(route)
            if isinstance(transfer, OverFirstTrait):
                second = self._own if self._k else self._jumps.line
                reached = (transfer.shares[0] * worth[second]).sum(axis=-1)
            else:
                reached = transfer.pull(worth)
            total += np.ravel(route.rate * reached)
        return total, np.ravel(survival)

    def _values(
        self, perturbation: Perturbation, sizes: Floats, line: Integers, aside: float = 0.0
    ) -> Floats:
        """The rates and the distributions' arguments, as [quantity, size]."""
        parts = []
        for first in range(0, len(sizes), _AT_ONCE):
            batch = slice(first, first + _AT_ONCE)
            classes = self._at(sizes[batch], line[batch], aside)
            routes, survival = perturbation(classes).linear_rates()
            values = [survival]
            for route in (route for route in routes if route.origin is None):
                values.append(route.rate)
                values += [x for part, _ in route.to.sizes for x in part.arguments.values()]
            parts.append(np.vstack([np.broadcast_to(x, classes.shape) for x in values]))
        return np.hstack(parts)

    def _at(self, sizes: Floats, line: Integers, aside: float = 0.0) -> Classes:
        """A class without width for each size. The other trait is at its `line`, or `aside` it."""
        if not self._others:
            return self._year.classes.at(sizes)
        other = self._others[0][line] + aside if aside else self._others[0][line]
        first, second = (other, sizes) if self._k else (sizes, other)
        classes = copy.copy(self._year.classes)
        classes.sizes, classes.widths = [first, second[None]], [0.0, 0.0]
        classes.shape, classes.count = (1, len(sizes)), len(sizes)
        return classes

    def _by_line(self, mesh: Floats) -> Floats:
        """A view as [line, class]."""
        return mesh.T if self._k else np.atleast_2d(mesh)
