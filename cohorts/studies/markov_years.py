"""Resampled years in a Markov sequence.

transitions[i, j] is the chance that a year of kind j is followed by one of kind i. A kind has one
or more rows, among which the weights decide. A first year has the stationary distribution.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from cohorts.core.errors import ParameterError, listed, warn
from cohorts.core.labels import Axis, axes_of, in_order, matching, order_of, stages_named_by
from cohorts.core.state import Floats, Integers, Value
from cohorts.io.tables.series import as_numbers
from cohorts.studies.random_years import Dependent

_ROUNDING = 1e-6  # of a sum of chances


class Transitions(NamedTuple):
    """A checked matrix. Its `labels` are empty unless it was a DataFrame or a DataArray."""

    chances: Floats
    labels: tuple[Any, ...]

    def places(self, labels: Sequence[Any]) -> tuple[int, ...] | None:
        """The kind that each of these labels names, if they name all kinds and nothing else."""
        distinct = list(dict.fromkeys(labels))
        if not (order := matching(self.labels, distinct)):
            return None
        return tuple(map(dict(zip(distinct, order, strict=True)).__getitem__, labels))

    def kinds(self, count: int, labels: list[Axis], columns: list[Axis]) -> Integers:
        """The kind of each of `count` rows, which have these `labels` and `columns`."""
        labels = labels or [Axis("", tuple(range(count)))]
        named = [x for x in labels if x.name and self.places(x.labels)]
        found = {self.places(x.labels): x.name for x in named or [*labels, *columns]}
        if len(readings := [places for places in found if places]) > 1:
            rivals = " and by ".join(found[places] or "the row numbers" for places in readings)
            raise ParameterError(
                f"The kinds of year in transitions could be told by {rivals}, which disagree. Make "
                "the right one the table's index, with .set_index, or pass transitions.to_numpy() "
                "to go by position."
            )
        if readings:
            return np.array(readings[0])
        if len(self.chances) != count:
            kinds = f" ({listed(self.labels, 8)})" if self.labels else ""
            raise ParameterError(
                f"transitions has {len(self.chances)} kinds of year{kinds}, but there are {count} "
                "years to resample. Give it a row and a column for each. If several years are of "
                "one kind, make it a DataFrame that is labelled with the kinds, and give each "
                "year's kind in a column or the index of the table."
            )
        if self.labels:  # which warns of other labels, and refuses those that partly agree
            rows = () if labels[0].blank else labels[0].labels
            order_of("transitions", Axis("kind", self.labels), rows, "the years'")
        return np.arange(count)


def checked_transitions(given: object) -> Transitions:
    from scipy.sparse.csgraph import connected_components

    names = stages_named_by(given)
    chances = as_numbers(in_order("transitions", given, names))
    if chances.ndim != 2 or not 0 < len(chances) == len(chances.T) or not (chances >= 0).all():
        raise ParameterError(
            "transitions must be a square matrix of chances from 0 to 1, with a column for each "
            "kind of year and a row for each kind that may follow."
        )
    names = names or tuple(range(len(chances)))
    if (wrong := abs((sums := chances.sum(axis=0)) - 1) > _ROUNDING).any():
        by_row = np.allclose(chances.sum(axis=1), 1, atol=0.02)
        advice = "Its rows do: transpose it." if by_row else "If that is rounding, divide by it."
        raise ParameterError(
            f"transitions goes from the column to the row, so each column must add up to 1. That "
            f"of {names[wrong.argmax()]!r} has {sums[wrong][0]:.7g}. {advice}"
        )
    count, group = connected_components(chances > 0, connection="strong")
    if count > 1:
        raise ParameterError(
            f"transitions is reducible: there is no way from {names[0]!r} to "
            f"{names[(group != group[0]).argmax()]!r} and back, so the long run would depend on "
            "the first year, or leave some out. For a lasting change, go on from one run with "
            "another forcing."
        )
    return Transitions(chances / sums, names if axes_of(given) else ())


@dataclass(frozen=True, eq=False)
class MarkovColumn(Dependent):
    """One of the parameters in a `table`. Its states are the numbers of the rows."""

    values: Floats
    table: dict[str, Floats]
    transitions: Floats
    kinds: Integers  # of the rows
    shares: Floats  # of each row in its kind

    @property
    def record(self) -> tuple[str, str]:
        return f"{min(self.table)}_row_before", "row that was resampled last year, from 0"

    def states(self, uniform: Floats) -> Integers:
        size = len(self.transitions)
        stationary = np.linalg.solve(np.eye(size) - self.transitions + 1, np.ones(size))
        chances = np.vstack([self.transitions.T, stationary.clip(0)])[:, self.kinds] * self.shares
        total = np.cumsum(chances, axis=1)
        # The bounds that follow kind k are moved to between 2k and 2k + 1, for a single search.
        bounds = np.ravel(total / total[:, -1:] + 2 * np.arange(size + 1)[:, None])
        kind = size if np.isnan(self.before) else self.kinds[int(self.before)]
        rows = np.empty(uniform.T.shape, dtype=int)
        for year, draws in enumerate(uniform.T):
            rows[year] = bounds.searchsorted(2 * kind + draws, "right") % len(self.kinds)
            kind = self.kinds[rows[year]]
        return rows.T

    def at(self, states: Integers) -> Floats:
        return self.values[states]

    def going_on(self, recorded: float, last_year: dict[str, Floats]) -> Self:
        known = {name: x for name, x in last_year.items() if name in self.table}
        rows = range(len(self.kinds))
        alike = [i for i in rows if all(np.array_equal(self.table[n][i], known[n]) for n in known)]
        if recorded in (alike or rows):  # with none alike, the same rows have new values
            return replace(self, before=recorded)
        if known and len(set(self.kinds[alike])) == 1:
            return replace(self, before=alike[0])
        if known and self.values is self.table[min(self.table)]:  # one column speaks for all
            warn(
                f"The earlier run's last {', '.join(known)} does not tell which kind of year that "
                "was. The sequence of years begins afresh, from its stationary distribution."
            )
        return self

    def settings(self) -> dict[str, object]:
        return vars(self)

    def eigenvalues(self) -> Value:
        """All but the 1 that every chain has, which is turned into 0."""
        return np.linalg.eigvals(self.transitions - 1 / len(self.transitions))
