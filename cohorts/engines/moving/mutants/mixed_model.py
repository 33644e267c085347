"""A cohort model rewritten so that its individuals can differ in some traits.

A trait that was a parameter becomes a state, and each function of one individual gets a `self` with
that individual's value (see ownership.py). The result is an ordinary cohort model, which every
engine can run, and which is checked against plain Python like any other.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, wraps
from typing import Any

import numpy as np

from cohorts.compiler.kernels.biology import species_of
from cohorts.compiler.kernels.ownership import functions_of, whom
from cohorts.compiler.tracing.functions import Own
from cohorts.core.errors import ModelError, ParameterError
from cohorts.core.model import spec
from cohorts.core.parameters import parameter
from cohorts.core.state import Floats
from cohorts.core.user_code import arguments_of
from cohorts.engines.moving.cohort_table import FIRST_STATE, NUMBER, SPECIES
from cohorts.engines.moving.newborn import newborn_table
from cohorts.families.arguments import Individual, Lake
from cohorts.families.cohort_model import CohortModel
from cohorts.families.declarations import individual_state

Function = Callable[..., Any]


class Mixture:
    """For the traits `names` of one species. The last axis of their values is the trait."""

    def __init__(self, model: CohortModel, names: Sequence[str], species: int) -> None:
        self.names, self.species, self._kind = tuple(names), species, type(model)
        self._added = [name for name in names if name not in spec(model).states]
        states = [*spec(model).states, *self._added]
        self.rows = [FIRST_STATE + states.index(name) for name in names]
        self._classes = lru_cache(self._new_class)

    def table(self, model: CohortModel, table: Floats) -> Floats:
        """The residents' cohorts, with a row for each trait that was a parameter."""
        added = np.array([getattr(model, name) for name in self._added], float)
        return np.vstack([table, np.outer(added, np.ones(table.shape[1]))])

    def typical(self, model: CohortModel, table: Floats) -> Floats:
        """[species, trait]: the values of each one's most numerous cohort. 0 if it has none."""
        found = np.zeros((len(species_of(model)), len(self.names)))
        for k in np.unique(table[SPECIES]).astype(int):
            found[k] = table[self.rows, np.where(table[SPECIES] == k, table[NUMBER], -1).argmax()]
        for name in self._added:
            found[:, self.names.index(name)] = getattr(model, name)
        return found

    def model(self, model: CohortModel, born_with: Floats, alike: bool = True) -> CohortModel:
        """`born_with` has a row for each species. Further rows are mutants, as further species.

        If the young are `alike`, newborn is told of nothing but those values.
        """
        kind = self._classes(len(born_with) - len(species_of(model)), alike)
        return kind(**model.parameters, traits_at_birth=born_with.tolist())  # type: ignore[no-any-return]

    def breeds_alike(self, model: CohortModel, table: Floats) -> bool:
        """Whether each species has one value, which alone decides what its young are like."""
        typical = self.typical(model, table)
        if (table[self.rows] != typical[table[SPECIES].astype(int)].T).any():
            return False
        try:
            newborn_table(self.model(model, typical))
        except ModelError:  # it needs more of the mother, or the lake
            return False
        return True

    def young(self, model: CohortModel, typical: Floats, values: Floats, nodes: int) -> Floats:
        """The table of a mutant's newborns."""
        young = newborn_table(self.model(model, self.mutated(typical, values)), nodes)
        young = young[:, young[SPECIES] == self.species]
        self.require_inheritance(young, values)
        return young

    def mutated(self, typical: Floats, values: Floats) -> Floats:
        return np.where(np.arange(len(typical))[:, None] == self.species, values, typical)

    def require_inheritance(self, mutants: Floats, values: Floats) -> None:
        for name, row, value in zip(self.names, self.rows, values, strict=True):
            if not np.allclose(mutants[row], value, 1e-9, 1e-300):
                raise ParameterError(
                    f"A mutant's {name} must stay the same for life and in its young, but "
                    f"{value:g} becomes {mutants[row, abs(mutants[row] - value).argmax()]:g}. Give "
                    f"it a growth of 0, and return mother.{name} from newborn(self, mother)."
                )

    def _new_class(self, mutants: int, alike: bool) -> Any:
        """Engines see its further states and species. The user's code sees the `inner` class."""
        kind, functions = self._kind, functions_of(self._kind)
        states = {name: f"own_{name}_" for name in self._added}
        members: dict[str, Any] = {
            name: _for_each(function, tuple(states.items())) for name, function in functions.items()
        }
        inner = type(kind.__name__, (kind,), members | {"_with_own": _with_own})

        known: list[Any] = [*species_of(kind)]  # type: ignore[arg-type]
        species = kind.species
        if mutants:
            species = (*(species or ["resident"]), *(f"mutant {k}" for k in range(mutants)))
        real = dict(zip(species or [None], known + [known[self.species]] * mutants, strict=True))
        renamed = known[self.species] if mutants else None
        members = {name: _for_engines(x, inner, renamed) for name, x in members.items()}
        for name in {"growth", "after_spawning"} & functions.keys():
            constant = tuple(states.values()) if name == "growth" else ()
            members[name] = _with_more_states(
                members[name], kind.__specification__.growing_states[0], constant
            )
        members |= {state: individual_state() for state in states.values()} | {
            "__annotations__": {"traits_at_birth": tuple[tuple[float, ...], ...]},
            "traits_at_birth": parameter(()),
            "species": species,
            "newborn": self._newborn(inner, states, real, renamed, alike),
            "_as_kind": _as_kind,
        }
        return type(kind.__name__, (kind,), members)

    def _newborn(
        self, inner: Any, states: dict[str, str], real: dict[Any, Any], renamed: Any, alike: bool
    ) -> Function:
        names, takes = self.names, [x.name for x in arguments_of(inner.newborn)][1:]

        def young(self: Any, species: Any, mother: Any, lake: Any) -> Any:
            own = dict(zip(names, self.traits_at_birth[[*real].index(species)], strict=True))
            added = {state: own[name] for name, state in states.items()}
            model = self._as_kind(inner)._with_own(tuple((name, own[name]) for name in states))
            if {"mother", "lake"}.isdisjoint(takes):
                answer = model.newborn(*[real[species]][: len(takes)])
            else:
                mother = _Mother(own | added, real[species]) if alike else mother
                given = {"species": real[species], "mother": mother, "lake": lake}
                answer = model.newborn(**{key: _as_resident(given[key], renamed) for key in takes})
            return {**_as_dictionary(answer, next(iter(spec(model).states))), **added}

        return (lambda self, species: young(self, species, None, None)) if alike else young


# These two are what `ModelStandIn` has for compiling.


@lru_cache(maxsize=256)
def _with_own(model: CohortModel, own: Own) -> CohortModel:
    return model.replace(**dict(own))


@lru_cache(maxsize=256)
def _as_kind(model: CohortModel, kind: type[CohortModel]) -> CohortModel:
    return kind(**{name: model.parameters[name] for name in kind._declared})


def _for_each(function: Function, states: tuple[tuple[str, str], ...]) -> Function:
    @wraps(function)
    def call(self: Any, *arguments: Any, **keywords: Any) -> Any:
        if states and (fish := whom([*arguments, *keywords.values()])):
            self = self._with_own(tuple((name, getattr(fish, state)) for name, state in states))
        return function(self, *arguments, **keywords)

    return call


def _for_engines(function: Function, inner: type, renamed: Any) -> Function:
    @wraps(function)
    def call(self: Any, *arguments: Any) -> Any:
        return function(self._as_kind(inner), *(_as_resident(x, renamed) for x in arguments))

    return call


def _with_more_states(function: Function, first: str, constant: tuple[str, ...]) -> Function:
    @wraps(function)
    def call(*arguments: Any) -> Any:
        return {**_as_dictionary(function(*arguments), first), **dict.fromkeys(constant, 0.0)}

    return call


def _as_dictionary(answer: Any, key: str) -> Mapping[str, Any]:
    return answer if isinstance(answer, Mapping) else {key: answer}


class _Mother(Individual):
    """She has her traits and her species, and nothing else."""

    def __init__(self, traits: dict[str, float], species: str | None) -> None:
        vars(self).update(traits, species=species)


def _as_resident(value: Any, renamed: Any) -> Any:
    """To a model of several species, a mutant must seem to be of the one that it comes from."""
    if not renamed or isinstance(value, _Renaming) or not isinstance(value, Lake | Individual):
        return value
    if "_as_resident" not in vars(value):  # one for each, so that `is` holds and answers are kept
        other: Any = _Renaming(value, renamed) if isinstance(value, Lake) else copy.copy(value)
        if isinstance(value, Individual) and str(value.species) not in renamed.known:
            other.species = renamed
        vars(value)["_as_resident"] = vars(other)["_as_resident"] = other
    return vars(value)["_as_resident"]


class _Renaming(Lake):
    def __init__(self, lake: Lake, renamed: Any) -> None:
        vars(self).update(vars(lake), _lake=lake, _renamed=renamed)

    def _year_and_season(self) -> tuple[Any, Any]:
        return self._lake._year_and_season()  # type: ignore[no-any-return]

    def total(self, function: Callable[[Individual], Any]) -> Any:
        renamed = self._renamed
        return self._lake.total(lambda each: function(_as_resident(each, renamed)))
