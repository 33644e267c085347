"""Moving numbers among the values of a category, as any sizes change too.

Only pairs of values that someone passes between are visited. These are the links, and the cost is
linear in their number.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cohorts.compiler.replay.matrices import Blocks, Moves, places_of_each
from cohorts.compiler.replay.recording import Recorded, end_to_end
from cohorts.core.state import Floats, Integers, Value
from cohorts.families.distributions import Distribution


class Links(NamedTuple):
    source: Integers
    target: Integers
    chance: Value  # [link, size], [link, 1] if size makes no difference, or [link] without sizes


class NextValue(Distribution):
    """The category's value at the next census. Values are given by their places in it."""

    def __init__(self, arguments: dict[Any, Value]) -> None:
        self.arguments = arguments

    def _with(self, arguments: dict[Any, Value]) -> Distribution:
        return type(self)(arguments)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes((1, 1), *map(np.shape, self.arguments.values()))

    def links(self, sources: int) -> Links:
        raise NotImplementedError


class ForCertain(NextValue):
    """A certain next value. The one argument is its "place", which is -1 beyond the category."""

    beyond: object = None  # the first such value that was asked for

    def links(self, sources: int) -> Links:
        places = np.broadcast_to(np.rint(self.arguments["place"]), (sources, self.shape[1]))
        rows, count = np.nonzero(places >= 0)[0], max(int(places.max()) + 1, 1)
        pairs = np.unique(rows * count + places[places >= 0].astype(int))
        source, target = np.divmod(pairs, count)
        return Links(source, target, 1.0 * (places[source] == target[:, None]))


class ByChance(NextValue):
    """A random next value. The arguments are the chances of each place."""

    def links(self, sources: int) -> Links:
        shape, rows, chances = (sources, self.shape[1]), [], []
        for chance in self.arguments.values():
            chance = chance * np.ones(shape)
            possible = np.ones(shape) if isinstance(chance, Recorded) else chance
            rows.append(np.flatnonzero(possible.any(axis=1)))
            chances.append(chance[rows[-1]])
        target = np.repeat(list(self.arguments), list(map(len, rows)))
        return Links(np.concatenate(rows), target, end_to_end(chances).reshape((-1, shape[1])))


class AmongCategories:
    """A `Transfer` onto a mesh of this `shape`. Size and category are drawn independently.

    Growing is most of the work, so it is done for as few groups as will do: for all who are bound
    for a category if all categories grow alike, for all who leave one if their size does not decide
    where they go, and otherwise for each link.
    """

    def __init__(self, shares: Value, following: NextValue, shape: tuple[int, ...]) -> None:
        self._shares, self._shape = shares, shape
        self._differ = (1, 1, *np.shape(shares)[:-1])[-2:]  # the shares, by category and by size
        self._sources = np.broadcast_shapes(self._differ, following.shape)
        self.links = source, target, chance = following.links(self._sources[0])
        self._certain = not isinstance(chance, Recorded) and bool((chance == 1).all())
        self._by_target = self._differ[0] == 1
        self._by_source = not self._by_target and following.shape[1] == 1
        self._targets, self._groups = np.unique(target, return_inverse=True)
        if self._by_target:
            self._which = np.zeros_like(self._targets)  # of the shares, for each group
        else:
            self._targets = target
            self._which = np.arange(self._sources[0]) if self._by_source else source

    def push(self, leaving: Value) -> Value:
        if not len(self._targets):
            return np.zeros(self._shape)
        if alike := tuple(axis for axis in (0, 1) if self._sources[axis] == 1):
            leaving = leaving.sum(axis=alike if np.ndim(leaving) else None).reshape(self._sources)
        if self._by_source:
            return _times(self._arriving, self._on_links(self._grown(leaving)))
        moving = self._on_links(leaving)
        if self._differ[1] < self._sources[1]:
            moving = moving.sum(axis=1, keepdims=True)
        if self._by_target:
            moving = _times(self._grouping, moving)
        return _times(self._arriving, self._grown(moving))

    def pull(self, value: Floats) -> Value:
        value, chance = value[self._targets], self.links.chance
        if self._by_source:
            return self._backwards.unpadded(self._returning.times(value * chance))
        value = self._backwards.unpadded(value)
        reached = self._returning.times(
            (value[self._groups] if self._by_target else value) * chance
        )
        return reached.item() if reached.size == 1 else reached

    def fates(self, row: int) -> Iterator[tuple[int, Floats]]:
        """Each category that this one leads to, with the chances as [size, next size]."""
        shares = self._matrices[0 if self._by_target else row]
        for link in self._links_from[min(row, self._sources[0] - 1)]:
            yield self.links.target[link], self.links.chance[link][:, None] * shares

    def _on_links(self, numbers: Value) -> Value:
        moving = numbers[self.links.source]
        return moving if self._certain else moving * self.links.chance

    def _grown(self, groups: Value) -> Value:
        if self._differ[1] == 1:
            return groups * self._shares.reshape((-1, self._shape[1]))[self._which]
        if isinstance(groups, Recorded):
            return groups.times(self._forwards)[:, : self._shape[1]]
        return self._forwards.unpadded(groups)

    @property
    def _matrices(self) -> Value:
        return self._shares.reshape((*self._differ, self._shape[1]))

    @cached_property
    def _forwards(self) -> Blocks:
        return Blocks(self._matrices, self._which)

    @cached_property
    def _backwards(self) -> Blocks:
        return Blocks(self._matrices.swapaxes(1, 2), self._which)

    @cached_property
    def _grouping(self) -> Moves:
        return _rows_added(self._groups, (len(self._targets), self._differ[1]))

    @cached_property
    def _arriving(self) -> Moves:
        return _rows_added(self._targets, self._shape)

    @cached_property
    def _returning(self) -> Moves:
        return _rows_added(self.links.source, self._shape if self._by_source else self._sources)

    @cached_property
    def _links_from(self) -> list[Integers]:
        return places_of_each(self.links.source, self._sources[0])


class OverCategory:
    """A `Transfer` onto the `count` values of a category that is the only trait."""

    def __init__(self, following: NextValue, count: int) -> None:
        arguments, self._count = following.arguments, count
        self._sources = following.shape[1]  # 1 if all have the same chances
        everyone = np.ones(self._sources)
        if isinstance(following, ForCertain):
            target = np.rint(arguments["place"] * everyone).astype(int)
            chance: Value = 1.0 * (target >= 0)
        else:
            target = np.repeat(list(arguments), self._sources)
            chance = end_to_end([x * everyone for x in arguments.values()])
        used = np.flatnonzero(np.ones(len(target)) if isinstance(chance, Recorded) else chance)
        self._links = Links(used % self._sources, target[used], chance[used])
        self._arriving = Moves(np.arange(len(used)), target[used], (count,))

    def push(self, leaving: Value) -> Value:
        source, _, chance = self._links
        if not len(source):
            return np.zeros(self._count)
        moving = np.sum(leaving) if self._sources == 1 else leaving[source]
        return _times(self._arriving, moving * chance)

    def pull(self, value: Floats) -> Value:
        source, target, chance = self._links
        reached = np.bincount(source, value[target] * chance, self._sources)
        return reached.item() if self._sources == 1 else reached

    @property
    def shares(self) -> Floats:
        """[source, next value]"""
        shares = np.zeros((self._sources, self._count))
        shares[self._links.source, self._links.target] = self._links.chance
        return shares


def _rows_added(rows: Integers, shape: tuple[int, ...]) -> Moves:
    """Adds each row of a table to that of `rows`, in a table of this `shape`."""
    targets = rows[:, None] * shape[1] + np.arange(shape[1])
    return Moves(np.arange(targets.size), targets, shape)


def _times(moves: Moves, values: Value) -> Value:
    return values.times(moves) if isinstance(values, Recorded) else moves.times(values)
