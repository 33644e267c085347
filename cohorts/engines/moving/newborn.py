"""What a model's young are born as."""

import math
from collections.abc import Sequence

import numpy as np

from cohorts.compiler.kernels.biology import Biology, Parts, as_parts, species_of
from cohorts.compiler.tracing.symbols import single_number
from cohorts.core.errors import ModelError, users_fault
from cohorts.core.model import spec
from cohorts.core.parameters import FROM_ZERO, Range
from cohorts.core.state import Floats, Integers
from cohorts.engines.moving.categories import chances_of, divided
from cohorts.engines.moving.cohort_table import FIRST_STATE, NUMBER, SPECIES
from cohorts.engines.moving.merging import condensed
from cohorts.families.arguments import Individual, Lake
from cohorts.families.cohort_model import CohortModel, newborn_takes, newborn_varies
from cohorts.families.distributions import Distribution, Normal


def newborn_table(model: CohortModel, nodes: int = 1) -> Floats:
    """As in cohort_table.py: a cohort for each part of a species' young, whose numbers add to 1.

    States that vary are split at `nodes` quadrature nodes, all in step. One node gives the means.
    """
    birth = _AtBirth(model)
    tables = [birth.broods(k, [None], nodes)[0] for k in range(len(birth.species))]
    return np.ascontiguousarray(np.hstack(tables))


def young_of(
    model: CohortModel, mothers: list[Individual], births: Floats, lake: Lake, nodes: int
) -> Floats:
    """The table of newborns for these mothers, who have so many `births` each."""
    birth, tables = _AtBirth(model, lake), []
    for index, species in enumerate(birth.species):
        own = [i for i, x in enumerate(mothers) if species is None or x.species == species]
        if not own:
            continue
        own = own if "mother" in birth.takes else own[:1]
        young, mother = birth.broods(index, [mothers[i] for i in own], nodes)
        young[NUMBER] *= births[own][mother] / births[own].sum()
        tables.append(young)
    nobody = np.zeros((FIRST_STATE + len(spec(model).states), 0))
    return condensed(model, np.hstack(tables), nodes) if tables else nobody


def most_young(model: CohortModel, nodes: int) -> int:
    """The most cohorts that `young_of` can return."""
    categories = math.prod(map(len, spec(model).categories.values()))
    return nodes * categories * spec(model).n_species


def _varies(name: str, state: Normal) -> bool:
    if "minimum" in state.arguments:
        raise ModelError("A newborn's distribution cannot have a minimum. Use LogNormal.")
    Range(FROM_ZERO).check(f"The sd of a newborn's {name}", state.sd)
    return bool(state.sd > 0)


class _AtBirth(Biology):
    """`newborn` is asked once for a cohort's whole life, so it is never compiled."""

    def __init__(self, model: CohortModel, lake: Lake | None = None) -> None:
        super().__init__(model)
        self.species, self.takes = species_of(model), newborn_takes(model)
        self._given: dict[str, object] = {"lake": lake}

    def broods(self, index: int, mothers: Sequence[object], nodes: int) -> tuple[Floats, Integers]:
        """For one species: each mother's young, adding up to 1, and the mother of each column."""
        model, species, answers = self.model, self.species[index], []
        with np.errstate(all="ignore"):  # the range's check will name any NaN
            for mother in mothers:
                self._given |= {"mother": mother, "species": species}
                answers.append(self.ask_for_each("newborn", list(spec(model).states), species))
        broods = [self._at_nodes(index, states, nodes) for states in answers]
        mother = np.repeat(np.arange(len(broods)), [len(brood) for brood in broods])
        table = np.concatenate(broods).T
        chances = [np.array([x[row] for x in answers])[mother] for row in spec(model).category_rows]
        table, origin = divided(model, table, chances)
        return table, mother[origin]

    def _at_nodes(self, index: int, states: list[float | Normal], nodes: int) -> Floats:
        """[cohort, row], with the categories left out."""
        brood, shares = np.zeros((nodes, FIRST_STATE + len(states))), [1.0]
        rows = zip(brood.T[FIRST_STATE:], states, spec(self.model).states.items(), strict=True)
        for row, state, (name, declared) in rows:
            if declared.values:
                continue
            mean = row[:] = state.mean if isinstance(state, Normal) else state
            declared.range.check(f"A newborn's {name}", mean)
            if isinstance(state, Normal) and _varies(name, state):
                row[:], shares = state._nodes(nodes)
                what = f"At the outermost of {nodes} nodes, a newborn's {name}"
                for value in row:
                    declared.range.check(what, value)
        brood = brood[: len(shares)]
        brood[:, NUMBER], brood[:, SPECIES] = shares, index
        return brood

    def _call(self, name: str, arguments: Sequence[object]) -> Parts:
        model, function = self.model, getattr(self.model, name)
        try:
            if newborn_varies(model):
                answer = function(**{k: x for k, x in self._given.items() if k in self.takes})
            else:
                answer = function(*arguments)
            return {
                key: chances_of(model, str(key), x)
                if key in spec(model).categories
                else _checked(x)
                for key, x in as_parts(answer, lambda x: x).items()
            }
        except Exception as error:
            fault = users_fault(error, function)
            raise ModelError(f"{type(model).__name__}.{name} failed: {fault}") from error


def _checked(state: object) -> float | Distribution:
    return state._mapped(single_number) if isinstance(state, Normal) else single_number(state)
