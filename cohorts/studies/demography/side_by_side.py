"""Replicates of a linear model with resampled years, all multiplied by their matrices at once.

It is a shortcut: the first replicate is compared with its plain run, and if they differ, or if the
model is of any other kind, the replicates are run one by one.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cohorts.core.errors import ParameterError, collected_warnings
from cohorts.core.life_cycle import LifeCycle
from cohorts.core.model import default_start, spec
from cohorts.core.state import Floats, Integers
from cohorts.engines import registry
from cohorts.studies.demography.replicates import Replicates
from cohorts.studies.forcing import yearly_draws
from cohorts.studies.resampled import Column

_MOST_ENTRIES = 2e7  # in all matrices together
_AT_ONCE = 1_000_000  # numbers or draws


class _Years(NamedTuple):
    """The matrix and the start for each row of the forcing that can be drawn."""

    matrices: Floats  # transposed
    starts: Floats
    counted: Floats  # 1 for the classes that count; the same for all rows


def side_by_side(runs: Replicates, count: int, plain: Floats) -> Iterator[tuple[range, Integers]]:
    """Replicates and their first passages, or none. `plain` is what the first one's run counted."""
    if (years := _years(runs)) is None:
        return
    first = [counts[0] for _, counts in _censuses(runs, years, range(1))]
    if not np.allclose(first, plain, rtol=1e-9, atol=0):
        return
    at_once = max(_AT_ONCE // max(len(plain), len(years.counted)), 1)
    for start in range(0, count, at_once):
        replicates = range(start, min(start + at_once, count))
        passages = np.full(len(replicates), len(plain))
        for census, (who, counts) in enumerate(_censuses(runs, years, replicates)):
            below = who[runs.is_below(counts)]
            passages[below] = np.minimum(passages[below], census)
        yield replicates, passages


def _censuses(
    runs: Replicates, years: _Years, replicates: range
) -> Iterator[tuple[Integers, Floats]]:
    """The replicates, in an order that changes, and what each counts."""
    column: Any = next(iter(runs.forcing.random.values()))
    draws = yearly_draws(runs.request.seed, Column.stream, runs.places(replicates))
    kind = np.min_scalar_type(len(years.matrices))  # small integers are sorted in linear time
    drawn = column.rows(draws).astype(kind).reshape(len(replicates), -1).T.copy()
    who, numbers = np.arange(len(replicates)), years.starts[drawn[0]]
    yield who, numbers @ years.counted
    for rows in drawn[:-1]:
        order = np.argsort(rows[who], kind="stable")  # those with the same matrix lie together
        who, before, end = who[order], numbers.take(order, axis=0), 0
        with np.errstate(over="ignore", invalid="ignore"):  # who overflows is not below
            for matrix, many in zip(years.matrices, np.bincount(rows).tolist(), strict=False):
                start, end = end, end + many
                np.matmul(before[start:end], matrix, out=numbers[start:end])
            counts = numbers @ years.counted
        yield who, counts


def _years(runs: Replicates) -> _Years | None:
    model, forcing = runs.model, runs.forcing
    values = {name: x.values for name, x in forcing.random.items() if isinstance(x, Column)}
    by_class = runs.of in (None, "abundance") if isinstance(runs.of, str | None) else True
    only_rows = values and list(values) == forcing.names(model)  # no lag, nor other series
    if callable(runs.of) or not by_class or not only_rows or spec(model).has_event:
        return None
    rows = range(len(next(iter(values.values()))))
    each_once = dataclasses.replace(forcing, times=rows, calendar=None, series=values, random={})
    matrices, starts = [], []
    try:
        with collected_warnings():  # the plain run has given them
            request = dataclasses.replace(runs.request, first_year=0, years=rows[-1])
            request = each_once.imposed(model, request)
            cycle_in = registry.linearised(request.model_for(0, model), request)
            for row in rows:
                cycle = cycle_in(row)
                if not cycle.small or len(rows) * cycle.size**2 > _MOST_ENTRIES:
                    return None
                matrices.append(np.add(*cycle.matrices()).T)
                own = default_start(request.model_for(row, model)) if runs.fresh else None
                starts.append(cycle.starting_numbers(request.initial if own is None else own))
    except ParameterError:  # it is not linear, or its method is one of chance
        return None
    return _Years(np.array(matrices), np.array(starts), _counted(cycle, runs.of))


def _counted(cycle: LifeCycle, of: Any) -> Floats:
    places = cycle.by_class("number", np.arange(float(cycle.size)), "", "")
    if isinstance(of, str | None):
        chosen = next(iter(places.values())).values
    else:
        listed = np.isin(cycle.coords()["stage"].values, np.array([*np.atleast_1d(of)]))
        chosen = places["stage_number" if "stage_number" in places else "number"].values[listed]
    return np.isin(np.arange(cycle.size), chosen).astype(float)
