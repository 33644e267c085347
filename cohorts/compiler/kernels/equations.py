"""From a model's functions of one individual to the equations of its population.

With N the number in a cohort, and sums taken over cohorts:

    d(state)/dt       = growth(fish, lake)
    d(log N)/dt       = -mortality(fish, lake)
    d(environment)/dt = renewal(lake) - sum of N * intake(fish, lake)

Continuous births B = sum of N * birth_rate(fish, lake) flow into an open cohort: the boundary
cohort of the Escalator Boxcar Train (de Roos 1988). It begins empty, so in place of log N and its
states it has N and the moments m = N * (state - state at birth):

    dN/dt = B - mortality * N
    dm/dt = growth * N - mortality * m

Its rates are those at its mean state. That is of second order in the time for which it stays open,
as de Roos's expansion about the state at birth is, and needs no derivatives.

Each fleet is one more cause of mortality. A category is a state that does not grow.

A biomass model has only an environment, from which a harvest_mortality F takes F * selectivity *
variable. The sum of those takes the place of B.
"""

import operator
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cohorts.compiler.kernels.biology import Biology, Parts, species_of
from cohorts.core.errors import ModelError
from cohorts.core.model import spec
from cohorts.core.state import Value
from cohorts.families.arguments import Individual, Lake
from cohorts.families.biomass_model import selectivities
from cohorts.families.fleets import SIZE_LIMITS, Fates, fates, functions_of_the_gear
from cohorts.families.harvest import MORTALITY

Output = tuple[str, str | None]  # a variable of the result, and a part of it such as a cause

EMPTY = 1e-200  # an open cohort's least number, for dividing by


class Cohort(NamedTuple):
    """A cohort as the stepper holds it, in numbers or in symbols."""

    variables: Sequence[Value]  # log N and the states; or if it is open, N and the moments
    share: Value  # of its species' continuous births that flow into it; 0 unless it is open
    at_birth: Sequence[Value]  # the states of those births

    @property
    def number(self) -> Value:
        return self.either(self.variables[0], np.exp(self.variables[0]))

    @property
    def states(self) -> list[Value]:
        number = np.maximum(abs(self.variables[0]), EMPTY)
        pairs = zip(self.variables[1:], self.at_birth, strict=True)
        return [self.either(born + value / number, value) for value, born in pairs]

    def either(self, if_open: Value, if_closed: Value) -> Value:
        if type(self.share) in (float, np.float64):
            return if_open if self.share else if_closed
        return np.where(self.share, if_open, if_closed)


def environment_rates(biology: Biology, lake: Lake) -> list[Value]:
    names = list(spec(biology.model).environment)
    if not names:
        return []
    nothing = dict.fromkeys(names, 0.0)
    renewal = biology.ask_for_each("renewal", names, lake)
    if not biology.has_individuals:
        caught = _caught(biology, lake)
        return [rate - caught.get(name, 0.0) for name, rate in zip(names, renewal, strict=True)]
    eaten = lake._totals(
        lambda fish: biology.ask_for_each("intake", names, fish, lake, **nothing), len(names)
    )
    return [supply - taken for supply, taken in zip(renewal, eaten, strict=True)]


def _caught(biology: Biology, lake: Lake) -> dict[str, Value]:
    """The rates at which a biomass model's variables are fished."""
    if biology.harvest != MORTALITY:
        return {}
    fishing = biology.parameter(MORTALITY) / biology.parameter("season_length")
    caught = selectivities(biology.model, biology.parameter("harvest_selectivity"))
    return {name: fishing * share * getattr(lake, name) for name, share in caught.items()}


def birth_rates(biology: Biology, lake: Lake) -> Sequence[Value]:
    """The continuous births of each species."""
    species = species_of(biology.model)

    def by_species(fish: Individual) -> list[Value]:
        rate = biology.ask_for_number("birth_rate", fish, lake)
        return [rate if name is None or name == fish.species else 0.0 for name in species]

    if not biology.has_individuals:
        return [sum(_caught(biology, lake).values(), 0.0)]
    if not biology.has("birth_rate"):
        return [0.0] * len(species)
    return lake._totals(by_species, len(species))


def cohort_rates(
    biology: Biology, cohort: Cohort, fish: Individual, lake: Lake, births: Value
) -> list[Value]:
    """The rates of change of `cohort.variables`, given the `births` of its species.

    After them comes the lesser of the mortality and the birth rate, which should not be negative.
    """
    if not biology.has_individuals:
        return [0.0, 0.0]
    survival = 0.0
    for rate in output(biology, "mortality", fish, lake).values():
        survival = survival - rate
    number, *moments = cohort.variables
    least = -survival
    if biology.has("birth_rate"):
        least = np.minimum(least, biology.ask_for_number("birth_rate", fish, lake))
    return [
        cohort.either(cohort.share * births + survival * number, survival),
        *(
            cohort.either(rate * number + survival * moment, rate)
            for rate, moment in zip(growth(biology, fish, lake), moments, strict=True)
        ),
        least,
    ]


def growth(biology: Biology, fish: Individual, lake: Lake) -> list[Value]:
    """The rate of each state."""
    if not (names := spec(biology.model).growing_states):
        return []
    rates = dict(zip(names, biology.ask_for_each("growth", names, fish, lake), strict=True))
    return [rates.get(name, 0.0) for name in spec(biology.model).states]


def catch_rates(biology: Biology, cohort: Cohort, fish: Individual, lake: Lake) -> list[Value]:
    """With fishing through the season: the number that die, and the number, mass and size landed.

    Those three follow for what each declared fleet lands, and for what it releases.
    """
    model = biology.model
    if not biology.fleets:
        return []
    has_mass = "mass" in spec(model).individual
    mass = _measure(biology, "mass", fish, lake) if has_mass else 0.0
    size = _measure(biology, spec(model).size, fish, lake)
    each = _fates(biology, fish, lake)
    per_head = [sum(x.landed for x in each.values())]
    per_head += [x for name in spec(model).fleets for x in (each[name].landed, each[name].released)]
    numbers = [x * cohort.number for x in per_head]
    dying = sum(output(biology, "mortality", fish, lake).values()) * cohort.number
    return [dying, *(x for number in numbers for x in (number, number * mass, number * size))]


def _fates(biology: Biology, fish: Individual, lake: Lake) -> dict[str, Fates]:
    """For each fleet. All spare those in their first year."""

    def value(given: float | str) -> Value:
        if given == SIZE_LIMITS:
            return _is_legal(biology, fish, lake)
        if given in biology.model.parameters:
            return biology.parameter(str(given))
        return _measure(biology, given, fish, lake) if isinstance(given, str) else given

    found = {}
    for name, fleet in biology.fleets.items():
        yearly = (
            biology.solved_mortality(name) if fleet.mortality is None else value(fleet.mortality)
        )
        found[name] = fates(
            yearly / biology.parameter("season_length"),
            value(fleet.selectivity) * (fish.age >= 1),
            value(fleet.retention),
            value(fleet.release_mortality),
        )
    return found


def _is_legal(biology: Biology, fish: Individual, lake: Lake) -> Value:
    model, legal = biology.model, 1.0
    for limit, is_within in [("harvest_min_size", operator.ge), ("harvest_max_size", operator.le)]:
        if model.parameters[limit] is not None:
            size = _measure(biology, spec(model).size, fish, lake)
            legal = legal * is_within(size, biology.parameter(limit))
    return legal


def _measure(biology: Biology, name: str, fish: Individual, lake: Lake) -> Value:
    """A state, or an output that is one number."""
    if name in spec(biology.model).states:
        return getattr(fish, name)
    return biology.ask_for_number(name, fish, lake)


def spawning(biology: Biology, fish: Individual, lake: Lake) -> list[Value]:
    """The young per head if the season ended now, and then each state just after that."""
    states = {name: getattr(fish, name) for name in spec(biology.model).growing_states}
    young = 0.0
    if not biology.has_individuals:
        return [young]
    if biology.has("fecundity"):
        young = biology.ask_for_number("fecundity", fish, lake)
    elif not biology.has("birth_rate"):
        raise ModelError(
            f"{type(biology.model).__name__} needs a function named fecundity, for a pulse of "
            "births at the end of the season, or birth_rate, for births all through it."
        )
    after = biology.ask_for_each("after_spawning", list(states), fish, lake, **states)
    states = dict(zip(states, after, strict=True)) | fish._places
    return [young, *(states[name] for name in spec(biology.model).states)]


def output(biology: Biology, name: str, fish: Individual, lake: Lake) -> Parts:
    parts = biology.ask(name, fish, lake)
    if name != "mortality" or not biology.fleets:
        return parts
    causes: Parts = {"natural" if cause is None else cause: x for cause, x in parts.items()}
    for fleet, own in _fates(biology, fish, lake).items():
        if fleet in causes:
            raise ModelError(f"{fleet!r} is a fleet, and also a cause of mortality. Rename one.")
        causes[fleet or (MORTALITY if "fishing" in causes else "fishing")] = own.killed
    return causes


def outputs(biology: Biology, fish: Individual, lake: Lake) -> dict[Output, Value]:
    """What results hold for each cohort, besides its states."""
    if not biology.has_individuals:
        return {}
    optional = [name for name in ("mature", "birth_rate") if biology.has(name)]
    optional += functions_of_the_gear(biology.model)
    return {
        (name, part): value
        for name in dict.fromkeys(["mortality", *spec(biology.model).outputs, *optional])
        for part, value in output(biology, name, fish, lake).items()
    }


def all_outputs(biology: Biology, of_each_species: Iterable[Iterable[Output]]) -> list[Output]:
    """With the parts of a variable side by side. A species that lacks a part has 0 there."""
    found = list(dict.fromkeys(output for own in of_each_species for output in own))
    names = [name for name, _ in found]
    for name, part in found:
        if part is None and names.count(name) > 1:
            raise ModelError(
                f"{type(biology.model).__name__}.{name} returns a dictionary for one species and "
                "a number for another. Return a dictionary for both."
            )
    return sorted(found, key=lambda output: names.index(output[0]))
