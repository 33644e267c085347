"""The harvest of a cohort model. It spares those in their first year, as on a mesh.

The catch has three rows for all that is landed: its number, its mass, and the sum of its sizes.
Each declared fleet adds three for what it lands, and three for what it releases.
"""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from cohorts.compiler.kernels.equations import Output
from cohorts.core.errors import ModelError, ParameterError
from cohorts.core.model import spec
from cohorts.core.state import Floats, Integers
from cohorts.engines.fishing import under_quota
from cohorts.engines.moving.catches import CATCH_ROWS, Catches
from cohorts.engines.moving.cohort_table import (
    BIRTH_YEAR,
    FIRST_STATE,
    NUMBER,
    SPECIES,
    PopulationArrays,
)
from cohorts.families.cohort_model import CohortModel
from cohorts.families.fleets import quota_fleets
from cohorts.families.harvest import QUOTA, legal_sizes, max_rate
from cohorts.numerics.compiling import compiled, inlined, seldom
from cohorts.numerics.lanes import whole_blocks
from cohorts.numerics.runge_kutta import Stepper
from cohorts.numerics.stepper import mean_over_step

_FEW_DEATHS = 1e-9  # of a cohort in a step; fewer are lost in the rounding of its log N


def catch_rows(model: CohortModel) -> int:
    return CATCH_ROWS * (1 + 2 * len(spec(model).fleets))


def landed_rows(model: CohortModel) -> range:
    """The first row of each declared fleet."""
    return range(CATCH_ROWS, catch_rows(model), 2 * CATCH_ROWS)


def quota_record(model: CohortModel, years: int) -> Floats | None:
    """As `Catches.quota`."""
    count = len(quota_fleets(model)) or int(spec(model).harvest == QUOTA)
    return np.zeros((2 * count, years)) if count else None


@inlined
def census_ahead(p: PopulationArrays) -> int:
    """The index of the census at which this year's catch is counted."""
    return int(p.plan.year - p.plan.first_year + 1)


def take_pulse(
    model: CohortModel,
    p: PopulationArrays,
    outputs: dict[Output, Floats],
    surviving: Callable[[Floats, Floats], Floats],
    quota_record: Floats | None = None,
) -> float:
    """Remove the catch from a census, and count it. Returns a quota's shortfall."""
    table = p.table[:, : p.system.size.count]
    seen = dict(zip(spec(model).states, table[FIRST_STATE:], strict=True))
    seen |= {name: values for (name, part), values in outputs.items() if part is None}
    if missing := {"selectivity", spec(model).size} - seen.keys():
        raise ModelError(f"{type(model).__name__}.{min(missing)} must return a single number.")
    selectivity, size = seen["selectivity"], seen[spec(model).size]
    if len(outside := selectivity[~((selectivity >= 0) & (selectivity <= 1))]):
        raise ParameterError(f"selectivity must be from 0 to 1, not {outside[0]:.4g}.")
    smallest, largest = legal_sizes(model)
    legal = (p.plan.year - table[BIRTH_YEAR] >= 1) & (smallest <= size) & (size <= largest)
    mass, rate, shortfall = seen.get("mass", 1.0), model.harvest_rate, 0.0
    if spec(model).harvest == QUOTA:
        selected = math.fsum(table[NUMBER] * selectivity * legal * mass)
        rate, shortfall = under_quota(model.harvest_quota, selected, max_rate(model))
    assert rate is not None
    left = surviving(table[NUMBER], 1 - rate * selectivity * legal)
    caught, table[NUMBER] = table[NUMBER] - left, left
    p.catch[:, census_ahead(p), : len(left)] = caught, caught * mass, caught * size
    if quota_record is not None:
        quota_record[:, census_ahead(p) - 1] = rate, shortfall
    return shortfall


@seldom
def begin_catch(p: PopulationArrays) -> None:
    """Set a season's catch to 0. Cohorts born within it need no slot, as they are spared."""
    for i in range(p.system.size.count):
        p.slots[i] = i
        for k in range(len(p.catch)):
            p.catch[k, census_ahead(p), i] = 0.0


@compiled
def count_catch(p: PopulationArrays, s: Stepper, h: float) -> None:
    """Add the coming step's catch. It is scaled as the deaths are, so that they add up."""
    size, first = p.system.size, whole_blocks(len(p.lake))
    skipped = CATCH_ROWS * p.plan.trial  # a trial needs only what each fleet lands
    for i in range(size.count - size.open):
        span = 0.0  # the step's length, but for its error
        for row in range(skipped, len(p.catch), CATCH_ROWS + skipped):
            number = mean_over_step(s, (1 + row) * size.row + i)
            if number > 0:
                if span == 0:
                    dying = -math.expm1(s.trial[first + i] - s.y[first + i])
                    died = math.exp(s.y[first + i]) * dying
                    rate = max(mean_over_step(s, i), number if row == 0 else 0.0)
                    span = died / rate if dying > _FEW_DEATHS and rate > 0 else h
                p.catch[row, census_ahead(p), p.slots[i]] += span * number
                for k in range(row + 1, row + CATCH_ROWS):
                    rate = mean_over_step(s, (1 + k) * size.row + i)
                    p.catch[k, census_ahead(p), p.slots[i]] += span * rate


class CatchSlots:
    """Where a cohort's catch is counted, once the table has been rearranged within a season."""

    def __init__(self) -> None:
        self._stocked: dict[int, Floats] = {}  # by `census_ahead`: who was there to be caught

    def catches(
        self, p: PopulationArrays, since: int, years: int, quota: Floats | None
    ) -> Catches | None:
        """Of the first so many `years`, from `since` on, if the model is fished."""
        if not p.catch.size:
            return None
        step = p.plan.samples_per_year
        cohorts = p.cohort_history[:FIRST_STATE, since * step : years * step : step]
        cohorts = cohorts.copy() if self._stocked else cohorts
        for year in range(since, years) if self._stocked else ():
            if (table := self._stocked.get(year + 1)) is not None:
                cohorts[:, year - since, : table.shape[1]] = table
        quota = None if quota is None else quota[:, since:years]
        return Catches(p.catch[:, since + 1 : years + 1], quota, cohorts)

    def of(self, table: Floats, p: PopulationArrays) -> Integers:
        """Each year class fills its present slots in order, and any more cohorts share the last.

        One that had no slot this year gets a new one, for which `p.catch` may be too small.
        """
        census = p.cohort_history[:FIRST_STATE, (census_ahead(p) - 1) * p.plan.samples_per_year]
        known = self._stocked.get(census_ahead(p), census[:, np.isfinite(census[NUMBER])])
        spare = {kind: slot for slot, kind in enumerate(_year_classes(known))}
        present = defaultdict(list)
        for kind, slot in zip(_year_classes(p.table), p.slots[: p.system.size.count], strict=False):
            present[kind].append(slot)
        slots = np.zeros(table.shape[1], np.int64)
        for i, kind in enumerate(_year_classes(table)):
            if table[BIRTH_YEAR, i] > p.plan.year:  # too young to be fished this year
                continue
            if present[kind]:
                spare[kind] = present[kind].pop(0)
            elif kind not in spare:
                spare[kind] = known.shape[1]
                known = np.column_stack([known, table[:FIRST_STATE, i]])
                self._stocked[census_ahead(p)] = known
            slots[i] = spare[kind]
        return slots


def count_catch_in(slots: Integers, p: PopulationArrays) -> None:
    """From now on. A new slot begins at 0."""
    catch = p.catch[:, census_ahead(p)]
    p.slots[: len(slots)], catch[:, slots] = slots, np.nan_to_num(catch[:, slots])


def _year_classes(table: Floats) -> list[tuple[float, float]]:
    return list(zip(table[SPECIES].tolist(), table[BIRTH_YEAR].round(6).tolist(), strict=True))


class DrawnCatch:
    """Of whole individuals that have died since the last draw, each was landed by chance.

    The numbers released stay as expected, since one fish may be released many times.
    """

    _alive: Floats  # at the last draw, by slot
    _landed: Floats  # up to it
    _year: int | None = None  # of that draw

    def __init__(self, model: CohortModel) -> None:
        self._rows = landed_rows(model) or range(1)

    def draw(
        self, p: PopulationArrays, expected: Floats, share_of: Callable[[Floats, Floats], Floats]
    ) -> None:
        """The table has the numbers that were drawn in place of these `expected` ones."""
        if self._year != p.plan.year:
            census = p.cohort_history[NUMBER, (census_ahead(p) - 1) * p.plan.samples_per_year]
            self._year, self._alive = p.plan.year, np.nan_to_num(census)
            self._landed = np.zeros((len(p.catch), len(census)))
        alive, due, left = self._alive, _by_slot(p, expected), _by_slot(p, p.table[NUMBER])
        catch = p.catch[:, census_ahead(p)]
        fresh, dead, expected_dead = catch - self._landed, alive - left, alive - due
        drawn = np.nan_to_num(fresh)
        drawn[:CATCH_ROWS] = 0.0
        for row in self._rows:  # each fleet draws from the dead that the others have left
            own, fished = slice(row, row + CATCH_ROWS), (fresh[row] > 0) & (expected_dead > 0)
            caught = share_of(dead[fished], fresh[row, fished] / expected_dead[fished])
            drawn[own] = 0.0
            drawn[own, fished] = caught * (fresh[own, fished] / fresh[row, fished])
            drawn[:CATCH_ROWS] += drawn[own] if row else 0.0
            dead[fished] -= caught
            expected_dead[fished] -= fresh[row, fished]
        self._landed += drawn
        catch[:], self._alive = np.where(np.isnan(catch), np.nan, self._landed), left

    def recount(self, p: PopulationArrays) -> None:
        """After an event, which follows a draw."""
        self._alive = _by_slot(p, p.table[NUMBER])
        self._landed = np.nan_to_num(p.catch[:, census_ahead(p)])


def _by_slot(p: PopulationArrays, numbers: Floats) -> Floats:
    counted = np.flatnonzero(p.table[BIRTH_YEAR, : p.system.size.count] <= p.plan.year)
    return np.bincount(p.slots[counted], numbers[counted], p.catch.shape[2]).astype(float)
