"""One season, step by step. It shares no arithmetic with the solver, and so can certify it."""

import math
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numba
import numpy as np

from cohorts.compiler.cache import entry_point
from cohorts.core.state import Floats

if TYPE_CHECKING:
    from cohorts.models.phenology.game_model import Phenology


class Season(NamedTuple):
    """The model in steps. Cohort k hatches at the start of step k, and rates are per step."""

    hatching_success: Floats
    egg_steps: int
    larval_steps: int
    egg_mortality: float
    larval_mortality: float
    egg_cannibalism: float
    larval_cannibalism: float
    own_cohort_weight: float
    total_eggs: float


class SeasonResult(NamedTuple):
    log_fitness: Floats  # of each date; the fitness itself can be too small for a float
    larvae: Floats  # at the start of each step


def in_steps(model: Phenology) -> Season:
    per_year = model.steps_per_year
    return Season(
        model.hatching_success(model._hatching_steps / per_year),
        model._egg_steps,
        model._larval_steps,
        model.egg_mortality / per_year,
        model.larval_mortality / per_year,
        model.egg_cannibalism_rate / per_year,
        model.larval_cannibalism_rate / per_year,
        model.own_cohort_weight,
        model.total_eggs,
    )


def follow(season: Season, eggs: Floats) -> SeasonResult:
    hazard, larvae = np.zeros(len(eggs)), np.zeros(len(eggs) + season.larval_steps)
    for_seasons(_follow, 3)(season, np.array(eggs, dtype=float), hazard, larvae)
    with np.errstate(divide="ignore"):
        return SeasonResult(np.log(season.hatching_success) - hazard, larvae)


@cache
def for_seasons(function: Callable[..., None], arrays: int) -> Callable[..., None]:
    """Compile a function that takes a `Season` and so many flat arrays."""
    season = numba.typeof(Season(np.zeros(1), 0, 0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0))
    signature = numba.void(season, *[numba.float64[::1]] * arrays)
    return entry_point(function, signature, f"the breeding game ({function.__name__[1:]})")


def _follow(s: Season, number: Floats, hazard: Floats, larvae: Floats) -> None:
    """`number` is eggs at first. Every date sums its hazards, whether or not it has any."""
    dates = len(number)
    for step in range(-s.egg_steps, len(larvae)):
        if 0 <= step < dates:
            number[step] *= s.hatching_success[step] * math.exp(-hazard[step])
        older = 0.0
        for k in range(max(step - s.larval_steps + 1, 0), min(step + 1, dates)):
            cannibals = older + s.own_cohort_weight * number[k]
            risk = s.larval_mortality + s.larval_cannibalism * cannibals
            hazard[k] += risk
            if number[k] > 0:
                older += number[k]
                number[k] *= math.exp(-risk)
        for k in range(max(step + 1, 0), min(step + 1 + s.egg_steps, dates)):
            hazard[k] += s.egg_mortality + s.egg_cannibalism * older
        if step >= 0:
            larvae[step] = older
