"""A cohort model in a lake that is held fixed, as a Leslie matrix: one year's young, followed.

A class has all who are of one age at the census, whatever their states. With survival l from birth
to a census, and the young m that they have in the year after it, the rate r = ln λ solves

    1 = Σ l m exp(-r years since birth)

There is a class for each clutch, or with continuous births for each of `cohorts_per_year` times of
birth. The sum is then a matrix from one such group to another, whose dominant eigenvalue is 1. The
oldest class is a plus group, which begins where it no longer matters or the rates no longer change.

Young that depend on their mother are followed for generation after generation, until they are those
of the stable population.
"""

import copy
import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from cohorts.compiler.tracing import formulas
from cohorts.core.errors import (
    CohortsError,
    ParameterError,
    SimulationError,
    Unsupported,
    collected_warnings,
    warn,
)
from cohorts.core.life_cycle import STOCKED, LifeCycle, Schedule, needs_initial
from cohorts.core.model import default_start, spec
from cohorts.core.results import Labelled, as_declared, labelled, shared
from cohorts.core.run import Request
from cohorts.core.state import Floats, State, Value
from cohorts.core.timetable import day_parameters
from cohorts.engines.euler_lotka import sensitivity_to
from cohorts.engines.moving.cohort_result import states_by_name
from cohorts.engines.moving.cohort_start import as_state, has_exact_ages, table_of
from cohorts.engines.moving.cohort_table import FECUNDITY, FIRST_STATE, NUMBER, SPECIES
from cohorts.engines.moving.compiled_rates import compiled_for
from cohorts.engines.moving.linear.held_year import RTOL, HeldYear
from cohorts.engines.moving.linear.lives import Lives
from cohorts.engines.moving.merging import condensed
from cohorts.families.cohort_model import COMMON_TO_ALL, CohortModel, newborn_takes
from cohorts.families.harvest import QUOTA

_MOST_DENSE = 1500  # classes
_GENERATIONS = 200
_STEP, _NOISE = 1e-4, 100 * RTOL  # of a parameter, and of λ
_CHECKED_AGES = 20
_COARSE = 0.01  # an error in r, or its share of a greater r, that is worth a warning
_ROUGH = 1e-4  # the same between many nodes and one more, where smooth rates have long converged
_MOST_NODES = 100


def age_classes(model: CohortModel, request: Request, given: bool = True) -> list[AgeClasses]:
    """For each species. Unless a lake is `given`, the model must read none."""
    if spec(model).continuous_births and "mother" in newborn_takes(model):
        raise Unsupported(
            type(model).__name__,
            "its continuous births depend on the mother, and also on the season or on pairs. "
            "Use cohorts.simulate.",
        )
    if not given:
        if _reads_the_lake(model):
            raise _without_initial(model, "it depends on its lake")
        request = dataclasses.replace(request, initial=_any_lake(model))
    year = HeldYear(model, request)
    cycles = [AgeClasses(model, request, year, k, given) for k in range(spec(model).n_species)]
    year.warn_of_oddities()
    return cycles


def _without_initial(model: CohortModel, why: str) -> Unsupported:
    levels = ", ".join(f"{name}=..." for name in spec(model).environment)
    example = f"initial=cohorts.State({levels})" if levels else "initial=model.start()"
    return Unsupported(type(model).__name__, needs_initial(why, example))


def _any_lake(model: CohortModel) -> State:
    """A model without an environment needs no start."""
    if spec(model).environment:
        return default_start(model)
    nobody = np.zeros((FIRST_STATE + len(spec(model).states), 0))
    return as_state(model, nobody, np.zeros(0), 0)


def _reads_the_lake(model: CohortModel) -> bool:
    e = compiled_for(model).equations
    felt = [x for (name, _), x in e.outputs.items() if name in ("birth_rate", "selectivity")]
    # The last term of an open cohort's rates is the births, which are a total, but not a probe's.
    rates = formulas.walk([*e.cohort_rates, *e.spawning, *felt], stop=e.birth_rates.__contains__)
    used = {x.operation for x in rates} & {"environment", "total", "pair_total", "clock"}
    if spec(model).has_event and spec(model).environment:
        return True
    return bool(used) or "lake" in newborn_takes(model) or spec(model).harvest == QUOTA


class AgeClasses(LifeCycle):
    held = True
    _rough = False  # whether λ jumps as a threshold passes a node of the newborn

    def __init__(
        self, model: CohortModel, request: Request, year: HeldYear, species: int, given: bool
    ) -> None:
        self._model, self._year, self._species = model, year, species
        self._nodes = request.method.parameters["offspring_nodes"]
        self._brood = self._first_mothers(request) if "mother" in newborn_takes(model) else None
        if spec(model).has_event:
            self._require_shares(given)
        self._lives, self._brood = self._followed(model)
        lives = self._lives
        lives.warn_if_cut_short()
        year.check(np.hstack(lives.tables[:_CHECKED_AGES]))
        self._survival, self._fertility = lives.survival[1:], lives.fertility()
        self.size = self._survival.size
        self.small = self.size <= _MOST_DENSE
        if has_exact_ages(model):
            self.from_birth = lives.from_birth()
        if spec(model).continuous_births:
            self._warn_of_few_cohorts(request)
        if year.breeding.fills_its_nodes:
            self._warn_of_few_nodes(request)

    def _require_shares(self, given: bool) -> None:
        """The event must add nobody, and may feel the density only if that is `given`."""
        model, year = self._model, self._year
        year.adopt(model)
        first = year.of_birth(self._species, self._brood)
        some = np.hstack([first.spawners, year.of(first.survivors).spawners])
        rare, crowded = (
            year.share_left_by_event(some, x * model.extinction_density) for x in (1e-20, 1e40)
        )
        if rare > 1e10:
            raise Unsupported(type(model).__name__, STOCKED)
        if not (given or math.isclose(rare, crowded)):
            raise _without_initial(model, "its event depends on density")

    def _first_mothers(self, request: Request) -> Floats:
        """Any will do to begin with: the residents, or else those of the model's start."""
        table = self._year.residents
        if self._species not in table[SPECIES]:
            table = table_of(self._model, default_start(self._model).cohorts, request.first_year)
        table = table[:, (table[SPECIES] == self._species) & (table[NUMBER] > 0)]
        if not table.size:
            raise ParameterError(
                "The newborn depend on their mother, and there is none to begin with. Put some of "
                "each species into initial."
            )
        table[NUMBER] /= table[NUMBER].sum()
        return table

    def _followed(self, model: CohortModel, years: int = 0) -> tuple[Lives, Floats | None]:
        """The lives of the young, and those young if they depend on their mothers."""
        self._year.adopt(model)
        brood, before = self._brood, np.array(np.nan)
        for _ in range(_GENERATIONS):
            lives = Lives(self._year, self._year.of_birth(self._species, brood), years)
            if brood is None:
                return lives, None
            if not (young := lives.stable_young()).size:
                raise ParameterError(
                    "Nobody breeds in this lake, and the newborn depend on their mother, so there "
                    "is no telling what they are like. Pass another lake as initial=State(...)."
                )
            now = np.append(brood[FIRST_STATE:] @ brood[NUMBER], math.exp(lives.rate))
            if np.allclose(now, before, rtol=10 * RTOL, atol=0):
                return lives, brood
            brood, before = condensed(model, young, self._nodes), now
        raise SimulationError(
            f"After {_GENERATIONS} generations the newborn still differ from their mothers at "
            "birth. If a state is inherited, give initial only one value of it."
        )

    def _rate_with(self, request: Request, **settings: int) -> float:
        """The intrinsic rate, with other settings of the method."""
        other, method = copy.copy(self), request.method.replace(**settings)
        other._nodes = method.parameters["offspring_nodes"]
        with collected_warnings():  # they have been given
            other._year = HeldYear(self._model, dataclasses.replace(request, method=method))
            return other._followed(self._model, self._lives.years)[0].rate

    def _warn_of_few_cohorts(self, request: Request) -> None:
        """The error falls as the square of the intervals, so half as many show it."""
        count, rate = request.method.parameters["cohorts_per_year"], self._lives.rate
        other = count // 2 if count > 3 else 2 * count
        change = self._rate_with(request, cohorts_per_year=other) - rate
        error = max(abs(change / ((count / other) ** 2 - 1)), self._lives.timing_error)
        if error > _COARSE * max(abs(rate), 1):
            warn(
                f"The intrinsic rate may be off by {error:.2g}, because births are gathered "
                f"into {count} cohorts a year. Pass method=cohorts.MovingCohorts(cohorts_per_year="
                f"{4 * count})."
            )

    def _warn_of_few_nodes(self, request: Request) -> None:
        """The nodes of two successive counts alternate, so no threshold divides both alike."""
        nodes, rate = self._nodes, self._lives.rate
        more = min(2 * nodes, _MOST_NODES - 1)
        for counts in ((more, more + 1), (nodes - 1, nodes)):
            try:
                rates = {n: self._rate_with(request, offspring_nodes=n) for n in counts}
            except CohortsError:  # more nodes may lie outside a state's range
                continue
            scale, other = max(abs(rate), 1), max(rates, key=lambda n: abs(rates[n] - rate))
            self._rough = abs(rates[counts[0]] - rates[counts[1]]) > _ROUGH * scale
            if abs(change := rates[other] - rate) > _COARSE * scale:
                warn(
                    f"The result is coarse. With offspring_nodes={other} in place of {nodes}, λ "
                    f"changes by {abs(math.expm1(change)):.1%}. Raise it in method=cohorts."
                    "MovingCohorts(...), or make any threshold of size smooth.",
                    topic="nodes of newborn",
                )
            return

    def survive(self, vector: Floats, backwards: bool = False) -> Floats:
        by_age = vector.reshape(self._survival.shape)
        if backwards:
            return np.ravel(self._survival * np.vstack([by_age[1:], by_age[-1]]))
        left = self._survival * by_age
        older = np.vstack([0 * left[0], left[:-1]])
        older[-1] += left[-1]
        return older.ravel()

    def reproduce(self, vector: Floats, backwards: bool = False) -> Floats:
        groups = len(self._fertility)
        if backwards:
            return np.asarray(vector[:groups] @ self._fertility)
        return np.append(self._fertility @ vector, np.zeros(self.size - groups))

    def coords(self) -> dict[str, Labelled]:
        ages = np.add.outer(np.arange(1, len(self._survival) + 1), -self._year.born_at)
        lake = zip(spec(self._model).environment.items(), self._year.environment, strict=True)
        held = {name: as_declared(name, (), value, declared) for (name, declared), value in lake}
        age = shared("age", "age", ages.ravel(), "year")
        age.attrs["plus_group_classes"] = ages.shape[1]
        return {"age": age} | held

    def by_class(
        self, name: str, vectors: Floats, unit: str, about: str, leading: Sequence[str] = ()
    ) -> dict[str, Labelled]:
        return {name: labelled((*leading, "age"), vectors, unit, about)}

    def sensitivities(self, stable: Floats, value: Floats) -> dict[str, float]:
        model, growth = self._model, math.exp(self._lives.rate)
        years = self._lives.years_that_matter()
        if self._rough:
            warn(
                "The sensitivities are coarse, since λ does not settle as offspring_nodes is "
                "raised. If a threshold of size divides the young of one age, they leave out the "
                "effect of moving it, or of moving the young across it. Make the threshold smooth.",
                topic="sensitivities and nodes",
            )

        def relative_growth(other: CohortModel) -> float:
            return math.exp(self._followed(other, years)[0].rate) / growth

        return {
            name: growth * sensitivity_to(model, name, relative_growth, _STEP, _NOISE)
            for name, value in model.parameters.items()
            if type(value) is float and name not in {*COMMON_TO_ALL, *day_parameters(model)}
        }

    def schedule(self) -> Schedule | None:
        if not spec(self._model).continuous_births:
            return None
        if not self._lives.are_over():
            raise ParameterError(
                f"There is no life table: some outlive {self._lives.years:,} years."
            )
        return self._lives.schedule()

    def maturity(self, chances: Callable[[dict[str, Value]], Floats] | None) -> tuple[float, float]:
        """The young are followed again, and are left behind as they breed."""
        year = self._year
        year.adopt(self._model)
        waiting, first = self._lives.tables[0], []
        for age in range(1, self._lives.years):
            spawners = year.of(waiting).spawners
            breeding = (spawners[FECUNDITY] > 0).astype(float)
            if chances and spawners.size:
                seen = states_by_name(self._model, spawners)
                breeding = chances(seen | {"age": np.full(len(breeding), age)})
            first.append(spawners[NUMBER] @ breeding)
            spawners[NUMBER] *= 1 - breeding
            if not (waiting := year.next_census(spawners[:, spawners[NUMBER] > 0])).size:
                break
        chance = float(np.sum(first))
        return chance, np.arange(1, len(first) + 1) @ first / chance if chance else math.nan
