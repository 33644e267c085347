"""A cohort model rewritten so that its individuals can differ in some traits.

A trait that was a parameter becomes a state, and each function of one individual gets a `self` with
that individual's value (see ownership.py). The result is an ordinary cohort model, which every
engine can run, and which is checked against plain Python like any other.

Two subclasses of the user's class are made. The inner one has the user's states and species, and is
what the user's code gets as `self`. The outer one, which engines see, adds a state for each such
trait and a species for each mutant, and hands each call on to the inner one.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, wraps
from typing import Any, Protocol, Self

import numpy as np

from cohorts.compiler.kernels.ownership import functions_of, whom
from cohorts.compiler.tracing.functions import Own
from cohorts.core.errors import ModelError
from cohorts.core.habitat import UnfitTrait
from cohorts.core.model import spec
from cohorts.core.parameters import parameter
from cohorts.core.state import Floats
from cohorts.core.user_code import arguments_of
from cohorts.engines.moving.cohort_table import FIRST_STATE, NUMBER, SPECIES
from cohorts.engines.moving.newborn import newborn_table
from cohorts.families.arguments import Individual, Label, Lake, labels
from cohorts.families.cohort_model import CohortModel
from cohorts.families.declarations import individual_state

type Function = Callable[..., object]


class _Rewritten(Protocol):
    """The `self` of the functions below: a model of either class, or the compiler's stand-in."""

    traits_at_birth: Sequence[Sequence[float]]  # [species, trait]
    newborn: Function

    def _with_own(self, own: Own) -> Self: ...
    def _as_kind(self, kind: type[CohortModel]) -> Self: ...


class Mixture:
    """Makes models and tables in which one species varies in the traits `names`."""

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
        """[species, trait]: the values in each species' most numerous cohort, or 0 without one."""
        found = np.zeros((spec(model).n_species, len(self.names)))
        for k in np.unique(table[SPECIES]).astype(int):
            found[k] = table[self.rows, np.where(table[SPECIES] == k, table[NUMBER], -1).argmax()]
        for name in self._added:
            found[:, self.names.index(name)] = getattr(model, name)
        return found

    def model(self, model: CohortModel, born_with: Floats, alike: bool = True) -> CohortModel:
        """The rewritten model, whose young have the traits `born_with`, as [species, trait].

        Rows beyond the model's species are mutants, which become further species. If the young are
        `alike`, `newborn` gets no lake, and a mother who has nothing but those traits.
        """
        kind = self._classes(len(born_with) - spec(model).n_species, alike)
        return kind(**model.parameters, traits_at_birth=born_with.tolist())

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
        """[species, trait], with the mutant's `values` in place of its species' own."""
        return np.where(np.arange(len(typical))[:, None] == self.species, values, typical)

    def require_inheritance(self, mutants: Floats, values: Floats) -> None:
        for name, row, value in zip(self.names, self.rows, values, strict=True):
            if not np.allclose(mutants[row], value, 1e-9, 1e-300):
                raise UnfitTrait(
                    f"A mutant's {name} must stay the same for life and in its young, but "
                    f"{value:g} becomes {mutants[row, abs(mutants[row] - value).argmax()]:g}. Give "
                    f"it a growth of 0, and return mother.{name} from newborn(self, mother)."
                )

    def _new_class(self, mutants: int, alike: bool) -> type[CohortModel]:
        """The outer class, with so many mutants as further species."""
        kind, declared = self._kind, self._kind.__specification__
        states = {name: f"own_{name}_" for name in self._added}
        functions = {
            name: _with_own_traits(function, tuple(states.items()))
            for name, function in functions_of(kind).items()
        }
        inner = type(kind.__name__, (kind,), {**functions, "_with_own": _with_own})

        species, origins = kind.species, [*(labels("species", kind.species) or [None])]
        resident = origins[self.species] if mutants else None
        if mutants:
            species = (*(species or ["resident"]), *(f"mutant {k}" for k in range(mutants)))
        origin_of = dict(zip(species or [None], origins + [resident] * mutants, strict=True))

        functions = {name: _delegated(x, inner, resident) for name, x in functions.items()}
        for name in {"growth", "after_spawning"} & functions.keys():
            constant = tuple(states.values()) if name == "growth" else ()
            functions[name] = _by_state(functions[name], declared.growing_states[0], constant)
        members = {
            **functions,
            **{state: individual_state() for state in states.values()},
            "__annotations__": {"traits_at_birth": tuple[tuple[float, ...], ...]},
            "traits_at_birth": parameter(()),
            "species": species,
            "newborn": self._newborn(inner, states, origin_of, resident, alike),
            "_as_kind": _as_kind,
        }
        return type(kind.__name__, (kind,), members)

    def _newborn(
        self,
        inner: type[CohortModel],
        states: dict[str, str],
        origin_of: Mapping[str | None, Label | None],
        resident: Label | None,
        alike: bool,
    ) -> Function:
        """The outer class's `newborn`: the user's answer, and the traits that became `states`."""
        names, of_class = self.names, inner.__specification__
        takes = [x.name for x in arguments_of(inner.newborn)][1:]  # type: ignore[attr-defined]

        def young(self: _Rewritten, species: str | None, mother: object, lake: object) -> object:
            own = dict(zip(names, self.traits_at_birth[[*origin_of].index(species)], strict=True))
            added, origin = {state: own[name] for name, state in states.items()}, origin_of[species]
            model = self._as_kind(inner)._with_own(tuple((name, own[name]) for name in states))
            if {"mother", "lake"}.isdisjoint(takes):
                answer = model.newborn(*[origin][: len(takes)])
            else:
                mother = _Mother(own | added, origin) if alike else mother
                given = {"species": origin, "mother": mother, "lake": lake}
                answer = model.newborn(**{key: _as_resident(given[key], resident) for key in takes})
            return {**_as_dictionary(answer, next(iter(of_class.states))), **added}

        return (lambda self, species: young(self, species, None, None)) if alike else young


# While a model is compiled, `ModelStandIn` has methods of these two names in their place.


@lru_cache(maxsize=256)
def _with_own(model: CohortModel, own: Own) -> CohortModel:
    return model.replace(**dict(own))


@lru_cache(maxsize=256)
def _as_kind(model: CohortModel, kind: type[CohortModel]) -> CohortModel:
    return kind(**{name: model.parameters[name] for name in kind.__specification__.parameters})


def _with_own_traits(function: Function, states: tuple[tuple[str, str], ...]) -> Function:
    """A call about one individual gets a `self` whose parameters are that individual's traits."""

    @wraps(function)
    def call(self: _Rewritten, *arguments: object, **keywords: object) -> object:
        if states and (fish := whom([*arguments, *keywords.values()])):
            self = self._with_own(tuple((name, getattr(fish, state)) for name, state in states))
        return function(self, *arguments, **keywords)

    return call


def _delegated(function: Function, inner: type[CohortModel], resident: Label | None) -> Function:
    """A function of the outer class, which calls that of the inner one."""

    @wraps(function)
    def call(self: _Rewritten, *arguments: object) -> object:
        return function(self._as_kind(inner), *(_as_resident(x, resident) for x in arguments))

    return call


def _by_state(function: Function, first: str, constant: tuple[str, ...]) -> Function:
    """A lone answer is put under the `first` state, and the `constant` states get 0."""

    @wraps(function)
    def call(*arguments: object) -> object:
        return {**_as_dictionary(function(*arguments), first), **dict.fromkeys(constant, 0.0)}

    return call


def _as_dictionary(answer: object, key: str) -> Mapping[str, object]:
    return answer if isinstance(answer, Mapping) else {key: answer}


class _Mother(Individual):
    """A mother who has her traits and her species, and nothing else."""

    def __init__(self, traits: dict[str, float], species: str | None) -> None:
        vars(self).update(traits, species=species)


def _as_resident(value: object, resident: Label | None) -> Any:
    """To a model of several species, a mutant must seem to be of the `resident` species."""
    if not resident or isinstance(value, _ResidentLake) or not isinstance(value, Lake | Individual):
        return value
    if "_as_resident" not in vars(value):  # one for each, so that `is` holds and answers are kept
        other: Any = _ResidentLake(value, resident) if isinstance(value, Lake) else copy.copy(value)
        if isinstance(value, Individual) and str(value.species) not in resident.known:
            other.species = resident
        vars(value)["_as_resident"] = vars(other)["_as_resident"] = other
    return vars(value)["_as_resident"]


class _ResidentLake(Lake):
    """A lake in whose sums the mutants seem to be of the `resident` species."""

    def __init__(self, lake: Lake, resident: Label) -> None:
        vars(self).update(vars(lake), _lake=lake, _resident=resident)

    def _year_and_season(self) -> tuple[Any, Any]:
        return self._lake._year_and_season()  # type: ignore[no-any-return]

    def total(self, function: Callable[[Individual], Any]) -> Any:
        resident = self._resident
        return self._lake.total(lambda each: function(_as_resident(each, resident)))
