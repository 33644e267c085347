"""The harvest of a cohort model. It spares those in their first year, as on a mesh."""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from cohorts.compiler.kernels.equations import Output
from cohorts.core.errors import ModelError, ParameterError
from cohorts.core.model import spec
from cohorts.core.state import Floats, Integers
from cohorts.engines.fishing import under_quota
from cohorts.engines.moving.cohort_table import (
    BIRTH_YEAR,
    FIRST_STATE,
    NUMBER,
    SPECIES,
    PopulationArrays,
)
from cohorts.families.cohort_model import CohortModel
from cohorts.families.harvest import QUOTA, legal_sizes, max_rate
from cohorts.numerics.compiling import compiled, inlined, seldom
from cohorts.numerics.lanes import whole_blocks
from cohorts.numerics.runge_kutta import Stepper
from cohorts.numerics.stepper import mean_over_step

CATCH_ROWS = 3  # number, mass and size
CATCH_RATES = 1 + CATCH_ROWS  # equations.py gives the number that die first


@inlined
def census_ahead(p: PopulationArrays) -> int:
    """The index of the census at which this year's catch is counted."""
    return int(p.plan.year - p.plan.first_year + 1)


def take_pulse(
    model: CohortModel,
    p: PopulationArrays,
    outputs: dict[Output, Floats],
    surviving: Callable[[Floats, Floats], Floats],
) -> tuple[float, float]:
    """Remove the catch from a census, and count it. Returns the rate, and a quota's shortfall."""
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
    return rate, shortfall


@seldom
def begin_catch(p: PopulationArrays) -> None:
    """Set a season's catch to 0. Cohorts born within it need no slot, as they are spared."""
    for i in range(p.system.size.count):
        p.slots[i] = i
        for k in range(CATCH_ROWS):
            p.catch[k, census_ahead(p), i] = 0.0


@compiled
def count_catch(p: PopulationArrays, s: Stepper) -> None:
    """Add the coming step's catch. It is the fishery's share of the deaths, so they add up."""
    size, first = p.system.size, whole_blocks(len(p.lake))
    for i in range(size.count - size.open):
        fishing = mean_over_step(s, size.row + i)
        if fishing > 0:
            died = math.exp(s.y[first + i]) * -math.expm1(s.trial[first + i] - s.y[first + i])
            scale = died / max(mean_over_step(s, i), fishing)
            for k in range(CATCH_ROWS):
                rate = mean_over_step(s, (1 + k) * size.row + i)
                p.catch[k, census_ahead(p), p.slots[i]] += scale * rate


class CatchSlots:
    """Where a cohort's catch is counted, once the table has been rearranged within a season."""

    def __init__(self) -> None:
        self._stocked: dict[int, Floats] = {}  # by `census_ahead`: `fished`, where it is no census

    def fished(self, p: PopulationArrays, years: int) -> Floats:
        """As `Catches.cohorts`."""
        step = p.plan.samples_per_year
        cohorts = p.cohort_history[:FIRST_STATE, : years * step : step]
        cohorts = cohorts.copy() if self._stocked else cohorts
        for census, table in self._stocked.items():
            cohorts[:, census - 1 : census, : table.shape[1]] = table[:, None]
        return cohorts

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
    """Of whole individuals that have died since the last draw, each was caught by chance."""

    _alive: Floats  # at the last draw, by slot
    _landed: Floats  # up to it
    _year: int | None = None  # of that draw

    def draw(
        self, p: PopulationArrays, expected: Floats, share_of: Callable[[Floats, Floats], Floats]
    ) -> None:
        """The table has the numbers that were drawn in place of these `expected` ones."""
        if self._year != p.plan.year:
            census = p.cohort_history[NUMBER, (census_ahead(p) - 1) * p.plan.samples_per_year]
            self._year, self._alive = p.plan.year, np.nan_to_num(census)
            self._landed = np.zeros((CATCH_ROWS, len(census)))
        alive, due, left = self._alive, _by_slot(p, expected), _by_slot(p, p.table[NUMBER])
        catch = p.catch[:, census_ahead(p)]
        fresh = catch - self._landed
        fished = (fresh[0] > 0) & (alive > due)
        caught = share_of((alive - left)[fished], fresh[0, fished] / (alive - due)[fished])
        self._landed[:, fished] += caught * (fresh[:, fished] / fresh[0, fished])
        catch[:], self._alive = np.where(np.isnan(catch), np.nan, self._landed), left

    def recount(self, p: PopulationArrays) -> None:
        """After an event, which follows a draw."""
        self._alive = _by_slot(p, p.table[NUMBER])
        self._landed = np.nan_to_num(p.catch[:, census_ahead(p)])


def _by_slot(p: PopulationArrays, numbers: Floats) -> Floats:
    counted = np.flatnonzero(p.table[BIRTH_YEAR, : p.system.size.count] <= p.plan.year)
    return np.bincount(p.slots[counted], numbers[counted], p.catch.shape[2]).astype(float)
