"""Finding a stable schedule, and what can be said of whether there are others."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.optimize import brentq

from cohorts.core.errors import SimulationError
from cohorts.core.state import Floats
from cohorts.models.phenology.marching import TOO_MANY, march
from cohorts.models.phenology.season import Season, follow, in_steps

if TYPE_CHECKING:
    from cohorts.models.phenology.game_model import Phenology

UNIQUE, SEVERAL, NOT_KNOWN, NONE = "unique", "one of several", "not known", "no equilibrium"

_CERTIFIED = 1e-9  # rounding leaves about 1e-13
_TIED = 1e-12  # a difference in log fitness that is rounding
_ROOT_WIDTH = 4e-15  # relative; a few times the tolerance to which a level is found
_SCANNED = 16  # levels, over the whole bracket
_PROBING = 1000  # levels near the root, times the dates in use, which are what a level costs

# Fitted to the paper's Table 2.
_BLUR, _BLURRED_ROUNDS = 14 / 365, 80
_TRACE = 1e-3  # of all eggs: a date with less counts as unused


class Certificate(NamedTuple):
    """How far a schedule is from stable, by a simulation of it."""

    support_deviation: float  # the largest |W/λ − 1| on a used date
    outside_advantage: float  # the largest W/λ − 1 on an unused one
    egg_total_error: float


class Solution(NamedTuple):
    eggs: Floats
    uniqueness: str
    stable_pulse: Floats | None = None  # for each date: is it stable to lay all eggs on it?
    trace: float = 0.0  # a date is in use if it has more eggs than this


def exact(model: Phenology) -> Solution:
    season = in_steps(model)
    crowded = season.larval_cannibalism * season.own_cohort_weight > 1e-300  # it is a divisor
    solution = _spread_out(season) if crowded else _pulses(season)
    worst = max(certify(solution.eggs, follow(season, solution.eggs).log_fitness, model.total_eggs))
    if not worst <= _CERTIFIED:
        raise SimulationError(
            f"The best schedule found is {worst:.2g} from stable, and {_CERTIFIED:g} is required. "
            "Rounding errors grow from date to date when a cohort harms later ones far more than "
            "itself. Try a lower egg_cannibalism_rate, own_cohort_weight=1, or other "
            "steps_per_year."
        )
    return solution


def blurred(model: Phenology) -> Solution:
    """Each round moves the schedule towards a bell curve around the date that is now the best."""
    season, dates, total = in_steps(model), model.laying_dates, model.total_eggs
    viable = season.hatching_success > 0
    eggs = total * viable / viable.sum()
    for turn in range(1, _BLURRED_ROUNDS + 1):
        best = dates[np.argmax(follow(season, eggs).log_fitness)]
        bell = viable * np.exp(-0.5 * ((dates - best) / _BLUR) ** 2)
        eggs += 2 / (turn + 1) * (total * bell / bell.sum() - eggs)
    return Solution(eggs, NONE, trace=_TRACE * total * 365 / model.steps_per_year)


def certify(eggs: Floats, log_fitness: Floats, total_eggs: float) -> Certificate:
    used = eggs > 0
    with np.errstate(over="ignore"):
        gain = np.expm1(log_fitness - log_mean_fitness(eggs, log_fitness))
    return Certificate(
        np.abs(gain[used]).max(), gain[~used].max(initial=-1), abs(eggs.sum() / total_eggs - 1)
    )


def log_mean_fitness(eggs: Floats, log_fitness: Floats) -> float:
    """The log fitness of an average egg. In a stable schedule this is log λ."""
    used = eggs > 0
    return float(np.logaddexp.reduce(log_fitness[used] + np.log(eggs[used] / eggs.sum())))


def _pulses(season: Season) -> Solution:
    """Larvae are safe, so eggs laid together do each other no harm. Returns the earliest pulse."""
    success, dates = season.hatching_success, len(season.hatching_success)
    total = season.total_eggs
    alone = follow(season, np.zeros(dates)).log_fitness
    # A pulse harms later eggs in proportion to its larvae, so one simulation serves all dates.
    ideal = season._replace(hatching_success=np.ones(dates))
    harm = follow(ideal, np.zeros(dates)).log_fitness
    harm -= follow(ideal, _pulse(dates, 0, total)).log_fitness
    stable = np.zeros(dates)
    for date in np.flatnonzero(alone >= np.maximum.accumulate(alone) - _TIED):
        later = alone[date:] - success[date] * harm[: dates - date]
        stable[date] = later.max() <= alone[date] + _TIED
    # With cannibals, schedules that are no pulse may be stable as well.
    uniqueness = SEVERAL if stable.sum() > 1 else NOT_KNOWN if harm.any() else UNIQUE
    return Solution(_pulse(dates, int(np.argmax(stable)), total), uniqueness, stable)


def _spread_out(season: Season) -> Solution:
    """Each level has one schedule, so the stable ones are the levels that take all the eggs."""
    dates, total = len(season.hatching_success), season.total_eggs

    def excess(levels: Floats) -> Floats:
        return np.asarray(np.minimum(march(season, levels).sum(axis=1) / total, TOO_MANY) - 1)

    # Above the highest level no date is used, and below the lowest the first takes too many.
    highest = follow(season, np.zeros(dates)).log_fitness.max()
    lowest = follow(season, _pulse(dates, 0, TOO_MANY * total)).log_fitness[0]
    levels = np.linspace(lowest - _TIED, highest + _TIED, _SCANNED)
    scan = excess(levels)
    last = int(np.flatnonzero(scan > 0).max(initial=0))
    known = dict(zip(levels, scan, strict=True))
    level = brentq(
        lambda x: known[x] if x in known else excess(np.array([x]))[0],
        levels[last],
        levels[last + 1],
        xtol=1e-16,
        rtol=1e-15,
        maxiter=500,
    )
    eggs = _between(season, level)

    # Without egg cannibalism the total falls as the level rises, at least as steps become short.
    if season.egg_cannibalism == 0 and season.own_cohort_weight == 1 and all(np.diff(scan) <= 0):
        return Solution(eggs, UNIQUE)
    # The total is continuous, so a level on the wrong side of it proves that there is another root.
    probes = int(np.clip(_PROBING / np.count_nonzero(eggs), 8, 256)) // 2
    offsets = np.outer([-1, 1], np.geomspace(1e-7, 0.1, probes)).ravel()
    sides = np.sign(np.append(levels - level, offsets))
    several = (sides * np.append(scan, excess(level + offsets)) > _CERTIFIED).any()
    return Solution(eggs, SEVERAL if several else NOT_KNOWN)


def _between(season: Season, level: float) -> Floats:
    """The schedule at a root. That lies between two floats, and the total may be steep there."""
    total, gap = season.total_eggs, _ROOT_WIDTH * max(abs(level), 1)
    more, fewer = march(season, np.array([level - gap, level + gap]))
    if not more.sum() > total > fewer.sum():  # the gap is lost in rounding
        return np.asarray(more * total / more.sum())
    return np.asarray(fewer + (more - fewer) * ((total - fewer.sum()) / (more - fewer).sum()))


def _pulse(dates: int, date: int, eggs: float) -> Floats:
    return np.where(np.arange(dates) == date, eggs, 0.0)
