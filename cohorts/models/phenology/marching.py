"""For a trial fitness level λ, the one schedule in which every used date has that fitness.

Only earlier cohorts and its own harm a cohort. So the dates are settled in order: one that cannot
beat λ gets no eggs, and any other as many as bring it down to λ. Four levels are tried at once,
one in each lane.

A cohort is measured by its crowding z = θ c2 h N, the hazard that it puts on itself in a step.
"""

import math
from typing import NamedTuple

import numpy as np

from cohorts.core.state import Floats
from cohorts.models.phenology.season import Season, for_seasons
from cohorts.numerics.compiling import compiled, inlined
from cohorts.numerics.elementary import exp
from cohorts.numerics.lanes import (
    Lanes,
    absolute,
    all_lanes,
    load,
    maximum,
    minimum,
    spread,
    store,
    where,
    whole_blocks,
)
from cohorts.numerics.vectors import WIDTH

TOO_MANY = 1.5  # times the eggs that there are

_NEWTON_ROUNDS = 50  # three are usual
_NEWTON_TOLERANCE = 1e-14  # about the rounding error of a sum over a life
_SERIES = tuple((-1) ** n / math.factorial(n) for n in range(8))  # of exp(−z)
_SERIES_BELOW = 0.03  # where the next term is under 2e-17


class _Larvae(NamedTuple):
    """Each is [step, lane], laid flat."""

    older: Floats  # the number in all cohorts settled so far
    survival: Floats  # through that step, of a larva among them
    crowding: Floats  # of the cohort that is being settled


def march(season: Season, log_levels: Floats) -> Floats:
    """Eggs as [level, date]. A schedule is left unfinished once it has `TOO_MANY`."""
    dates = len(season.hatching_success)
    levels = np.resize(log_levels, whole_blocks(len(log_levels)))
    eggs = np.zeros((len(levels) // WIDTH, dates, WIDTH))
    room = np.empty((len(_Larvae._fields), (dates + season.larval_steps) * WIDTH))
    for_seasons(_march, 5)(season, levels, eggs.reshape(-1), *room)
    return eggs.transpose(0, 2, 1).reshape(-1, dates)[: len(log_levels)]


def _march(
    s: Season, log_levels: Floats, eggs: Floats, older: Floats, survival: Floats, crowding: Floats
) -> None:
    larvae, left_alone = _Larvae(older, survival, crowding), math.exp(-s.larval_mortality)
    for first in range(0, len(log_levels), WIDTH):
        for at in range(len(older)):
            older[at], survival[at] = 0.0, left_alone
        _settle_dates(s, load(log_levels, first), larvae, eggs[first * len(s.hatching_success) :])


@compiled
def _settle_dates(s: Season, log_level: Lanes, larvae: _Larvae, eggs: Floats) -> None:
    zero, total = spread(0.0), spread(0.0)
    per_larva = s.own_cohort_weight * s.larval_cannibalism
    for date in range(len(s.hatching_success)):
        if s.hatching_success[date] == 0:
            continue
        end = date + s.larval_steps
        egg_eaters = _sum(larvae.older, max(date - s.egg_steps, 0), date)
        as_egg = s.egg_steps * s.egg_mortality + s.egg_cannibalism * egg_eaters
        log_hatched = math.log(s.hatching_success[date]) - as_egg
        surplus = log_hatched - s.larval_steps * s.larval_mortality - log_level
        surplus = where(total < TOO_MANY * s.total_eggs, surplus, zero)
        if all_lanes(surplus <= zero):  # which saves the long sum
            continue
        surplus = maximum(surplus - s.larval_cannibalism * _sum(larvae.older, date, end), zero)
        if all_lanes(surplus == zero):
            continue
        _crowd_out(surplus, larvae, date, end)
        for at in range(date * WIDTH, end * WIDTH, WIDTH):
            z = load(larvae.crowding, at)
            store(larvae.older, at, load(larvae.older, at) + z * (1 / per_larva))
            spared = _escaping(z * (1 / s.own_cohort_weight))
            store(larvae.survival, at, load(larvae.survival, at) * spared)
        hatchlings = load(larvae.crowding, date * WIDTH) / per_larva
        laid = where(zero < surplus, hatchlings / exp(log_hatched), zero)
        store(eggs, date * WIDTH, laid)
        total += laid


@compiled
def _crowd_out(surplus: Lanes, larvae: _Larvae, start: int, end: int) -> None:
    """Find the cohort whose crowding, summed over its life, is the `surplus` of log fitness.

    The sum rises with the first z, and its exponential is nearly linear in that. It would be
    exactly so in continuous time, which gives Newton's method its start.
    """
    zero, alive, lifetime = spread(0.0), spread(1.0), spread(0.0)
    for at in range(start * WIDTH, end * WIDTH, WIDTH):
        lifetime += alive
        alive = alive * load(larvae.survival, at)
    first = minimum((exp(surplus) - 1) / lifetime, surplus)
    for _ in range(_NEWTON_ROUNDS):
        z, elasticity, summed, slope = first, spread(1.0), zero, zero
        for at in range(start * WIDTH, end * WIDTH, WIDTH):
            store(larvae.crowding, at, z)
            summed += z
            slope += z * elasticity
            elasticity = elasticity * (1 - z)
            z = (z * load(larvae.survival, at)) * _escaping(z)
        settled = absolute(surplus - summed) <= _NEWTON_TOLERANCE * (1 + surplus)
        if all_lanes(settled):
            break
        better = first * (1 + (exp(surplus - summed) - 1) / slope)
        first = where(settled, first, minimum(maximum(better, 0.1 * first), surplus))


@inlined
def _escaping(z: Lanes) -> Lanes:
    """exp(−z). Each step waits for the last one's, and the series takes a third of the time."""
    if not all_lanes(z < _SERIES_BELOW):
        return exp(0.0 - z)
    c, z2 = _SERIES, z * z
    high = (c[4] + c[5] * z) + (c[6] + c[7] * z) * z2
    return (c[0] + c[1] * z) + (c[2] + c[3] * z) * z2 + high * (z2 * z2)


@inlined
def _sum(values: Floats, start: int, end: int) -> Lanes:
    total = spread(0.0)
    for at in range(start * WIDTH, end * WIDTH, WIDTH):
        total += load(values, at)
    return total
