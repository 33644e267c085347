"""Studies of models with a yearly step, written so that release 0.2 can run them too.

Each returns a few numbers, by which the two can be compared. See studies_speed.py.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import cohorts
from cohorts import Cohorts, Flow, State
from cohorts.models import Perch, PikeCannibalism

PERCH = Perch.preset("fixed_point")


def perch_branch() -> list[float]:
    curve = cohorts.continuation(PERCH, {"window_upper": (0.25, 0.8)})
    return [*curve.window_upper[curve.bifurcation != ""].values, *curve.abundance.values[[0, -1]]]


def perch_reference_points() -> list[float]:
    points = cohorts.reference_points(PERCH.replace(harvest_min_size=100))
    return [points.f_01.item(), *points.equilibrium_yield.values[[5, 15, -1]]]


@cache
def _likelihood(model: cohorts.Model, name: str) -> Callable[[list[float]], float]:
    value, steady = model.parameters[name], cohorts.equilibrium(model).abundance.item()
    seen = cohorts.Observed(pd.Series([0.9 * steady, 1.1 * steady], [0, 1]), of="abundance", sd=0.1)
    return cohorts.likelihood(
        model, seen, {name: (value / 2, 2 * value)}, initial=cohorts.equilibrium
    )


def fitted_from_equilibrium(model: cohorts.Model, name: str) -> list[float]:
    """Twenty trials within 2% of each other, as most of a fit's are. Each runs for one year."""
    values = model.parameters[name] * np.linspace(0.99, 1.01, 20)
    return [_likelihood(model, name)([x]) for x in values]


def perch_in_a_fit() -> list[float]:
    return fitted_from_equilibrium(PERCH, "voracity")


def pike_in_a_fit() -> list[float]:
    return fitted_from_equilibrium(PikeCannibalism(), "recruitment_slope")


class Ages(cohorts.IntegralProjectionModel):
    """With a `jump` in its fecundity it has no equilibrium, and nor with a `floor` of 1."""

    jump, floor = cohorts.parameter(0.0), cohorts.parameter(0.0)
    stages: tuple[str, ...] = ("age_0",)

    def start(self) -> State:
        return State(**dict.fromkeys(self.stages, 1.0))

    def flows(self, population: Any) -> list[Flow]:
        crowd, older = population.total(None), [*self.stages[1:], self.stages[-1]]
        young = self.floor + 0.5 / (1 + crowd / 100) * (1 - self.jump * (crowd > 100))
        return [Flow(0.8, origin=x, to=y) for x, y in zip(self.stages, older, strict=True)] + [
            Flow(young, origin=x, to=self.stages[0], birth=True) for x in self.stages
        ]


class ManyAges(Ages):
    stages = tuple(f"age_{k}" for k in range(81))


class Pulse(cohorts.CohortModel):
    """Likewise."""

    jump, floor = cohorts.parameter(0.0), cohorts.parameter(0.0)
    length = cohorts.individual_state()

    def start(self) -> State:
        return State(Cohorts(number=[1], length=2, age=1))

    def newborn(self) -> float:
        return 1

    def growth(self, fish: Any) -> Any:
        return 0.5 * (10 - fish.length)

    def mortality(self, fish: Any) -> float:
        return 1

    def fecundity(self, fish: Any, lake: Any) -> Any:
        crowd = lake.total(lambda other: 1)
        return 2 * self.floor + 5 / (1 + crowd / 100) * (1 - self.jump * (crowd > 100))


def search(model: cohorts.Model) -> list[float]:
    with suppress(cohorts.SimulationError):
        return [cohorts.equilibrium(model).abundance.item()]
    return []
