"""The demography of a cohort model with continuous births, in a lake that is held as it is."""

import dataclasses
import math
from contextlib import suppress
from functools import cached_property

import numpy as np
import xarray as xr

from cohorts.core.errors import ParameterError, SimulationError, Unsupported
from cohorts.core.life_cycle import Schedule
from cohorts.core.model import default_start, spec
from cohorts.core.run import Request
from cohorts.core.state import Floats, State
from cohorts.engines.euler_lotka import sensitivity_to
from cohorts.engines.lifetime import life_check
from cohorts.engines.lifetime.growth_rate import discounted_young, growth_rate, young_at
from cohorts.engines.lifetime.life_history import Surroundings, Trajectory
from cohorts.engines.lifetime.life_start import first_life, lake_at_start
from cohorts.engines.lifetime.offspring import born_in, value_of_young
from cohorts.engines.lifetime.steady_population import last_age
from cohorts.families.cohort_model import CohortModel

# Classes of age and rows of a life table, and the share of years and young that lie beyond them.
_CLASSES, _BEYOND_CLASSES = 200, 1e-6
_ROWS, _BEYOND_ROWS = 1000, 1e-7
_STEP = 2e-5  # of a parameter
_NOISE = 1e-9  # in the discounted young, which are 1; a hundred times the solver's tolerance


class FixedLake:
    """The environment and every `lake.total` stay as they are in the request's start.

    An empty `State` stands for the model's own, which it need not have if it reads no lake.
    """

    def __init__(self, model: CohortModel, request: Request) -> None:
        start = request.initial
        is_given = isinstance(start, xr.Dataset) or start != State()
        e = (life := first_life(model, request)).equations
        if e.cubics:
            raise Unsupported(
                type(model).__name__,
                "its individuals interact in pairs, which cannot be held fixed. "
                "Use cohorts.equilibrium, or cohorts.simulate.",
            )
        if e.felt and isinstance(start, xr.Dataset) and "number" not in start:
            raise ParameterError(
                "initial has no cohorts to take lake.total over. Pass an equilibrium."
            )
        self._around = Surroundings(np.zeros((0, 1)), np.zeros((len(e.sums), 1)))
        if is_given:
            self._around = lake_at_start(life, request)[0]
        elif e.environment or e.felt:
            own = dataclasses.replace(request, initial=default_start(model))
            self._around = lake_at_start(life, own)[0]
        self.environment = self._around.environment[:, 0]
        self._rates = [growth_rate(life, k, self._around) for k in range(spec(model).n_species)]
        breeds = np.isfinite(self._rates)
        if not (breeds.all() if e.newborn else breeds.any()):  # such young need a mother
            k = self._rates.index(-math.inf)
            raise ParameterError(
                f"The {model.species[k] if model.species else 'young'} never breed in this lake, "
                "or too little to outlast their parents, so there is no growth rate. Pass another "
                "lake as initial=State(...)."
            )
        self._life = life = born_in(life, self._around, dict(enumerate(self._rates)))
        life_check.check(life, self._around, np.ones(len(self._rates)), max(0, *self._rates))
        kinds = [k for k in life.kinds if breeds[life.species[k]]]
        paths = [life.path(k, self._around, self._rates[life.species[k]]) for k in kinds]
        oldest = max(last_age(life, x, _BEYOND_CLASSES) for x in paths)
        self._edges = np.linspace(0, oldest, _CLASSES + 1)
        self.ages = (self._edges[:-1] + self._edges[1:]) / 2 / model.season_length

    def quantities(self, species: int, parameters: list[str]) -> dict[str, float | Floats]:
        """By their names in `demography`. Those of a whole life are left out if some never die.

        A species without a growth rate has none.
        """
        life, around, rate = self._life, self._around, self._rates[species]
        if rate == -math.inf:
            return {}
        year = life.model.season_length
        age = discounted_young(life, species, around, rate, year)[1]
        growth = math.exp(min(rate * year, 700))
        found: dict[str, float | Floats] = {
            "population_growth_rate": growth,
            "intrinsic_rate": rate * year,
            "generation_time": age / year,
            **self._by_age(species, age),
        }
        with suppress(SimulationError):
            lived = life.per_birth(species, around)[life.equations.summaries["number"], 0]
            log_young, mean_age = discounted_young(life, species, around, 0.0, age)
            found |= {
                "net_reproductive_rate": math.exp(log_young),
                "generation_time_r0": (log_young / rate if abs(rate * age) > 1e-5 else age) / year,
                "cohort_generation_time": mean_age / year,
                "life_expectancy": lived / year,
            }
        if parameters:
            slopes = np.array([self._derivative(species, x) for x in parameters]) * year / age
            found["sensitivity"] = slopes * growth
            found["elasticity"] = slopes * [life.model.parameters[name] for name in parameters]
        return found

    def _by_age(self, species: int, generation_time: float) -> dict[str, Floats]:
        life, e, edges = self._life, self._life.equations, self._edges
        ages = np.append(np.linspace(0, edges[-1], 2 * len(edges) - 1)[1:], math.inf)
        kinds, rate = life.kinds_of[species].tolist(), self._rates[species]
        lives = np.array([life.at_ages(kind, self._around, ages, rate)[..., 0] for kind in kinds])
        lives[..., 0] = np.exp(lives[..., 0])
        mean = np.tensordot(life.shares[kinds], lives, 1)
        young = np.nan_to_num(mean) @ value_of_young(life, species, self._around, rate)
        lived, to_come = mean[:, e.summaries["number"]], young[-1] - young[:-1:2]
        with np.errstate(all="ignore"):  # NaN where nobody is left
            value = to_come / mean[:-1:2, 0] * lived[-1] / generation_time
        shares = np.diff(lived[1::2], prepend=0) / lived[-1]
        return {
            "stable_distribution": shares,
            "reproductive_value": np.where(shares > 0, value, np.nan),
        }

    def _derivative(self, species: int, name: str) -> float:
        """Of the discounted young, by a parameter."""
        life, rate = self._life, np.array([self._rates[species]])

        def young(model: CohortModel) -> float:
            return float(young_at(life.replace(model), species, self._around, rate)[0])

        return sensitivity_to(life.model, name, young, _STEP, _NOISE)

    @cached_property
    def _whole_lives(self) -> list[Trajectory]:
        """Of each kind of newborn. All species' tables get their ages from these."""
        try:
            return [self._life.path(kind, self._around) for kind in self._life.kinds]
        except SimulationError as error:
            raise ParameterError(f"There is no life table. {error}") from None

    def schedule(self, species: int) -> Schedule:
        life, around, e, paths = self._life, self._around, self._life.equations, self._whole_lives
        kinds, year = life.kinds_of[species].tolist(), life.model.season_length
        oldest = max(last_age(life, x, _BEYOND_ROWS) for x in paths)
        edges = np.linspace(0, oldest, _ROWS + 1)
        ends = np.append(edges[1:], math.inf)
        lives = [life.at_ages(kind, around, ends)[:-1, :, 0] for kind in kinds]
        gains = np.diff(np.tensordot(life.shares[kinds], lives, 1), axis=0, prepend=0)
        # A step ends where breeding begins.
        chances, ages = np.zeros((2, len(kinds)))
        for k, path in enumerate(paths[kind] for kind in kinds):
            if (bred := path.variables[e.young] > 0).any():
                step = bred.argmax() - 1
                chances[k], ages[k] = math.exp(path.variables[0, step]), path.ages[step] / year
        chances *= life.shares[kinds]
        chance = float(chances.sum())
        return Schedule(
            (edges[:-1] + edges[1:]) / 2 / year,
            gains[:, e.summaries["number"]] / year,
            gains[:, e.young],
            (chance, float(ages @ chances) / chance if chance else math.nan),
        )
