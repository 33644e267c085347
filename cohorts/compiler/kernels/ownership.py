"""Whose value a cohort model's parameter is, once individuals can differ in it.

In a function of one individual, such as `growth(self, fish, lake)` or `length(self, fish)`, `self`
has that individual's value. That is in doubt where two individuals meet:

- within `lake.total`, unless it is read by a function that is known to describe one of the two:
  an output, or a function that also serves for an individual's own rates;
- as a factor on `lake.total`, which is the same as within it, unless an output gives that factor.

To find these, the rates are traced with another mark for the parameter in each call.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, wraps
from types import FunctionType
from typing import NoReturn

from cohorts.compiler.kernels import equations
from cohorts.compiler.kernels.trace_model import (
    SymbolicBiology,
    SymbolicLake,
    has_values,
    run_traced,
)
from cohorts.compiler.stand_in import Untraceable, refusals_raised
from cohorts.compiler.tracing import formulas
from cohorts.compiler.tracing.branches import along_every_path
from cohorts.compiler.tracing.formulas import ZERO, Formula
from cohorts.compiler.tracing.functions import ModelStandIn
from cohorts.compiler.tracing.paths import Trace
from cohorts.compiler.tracing.symbols import Symbol, as_symbol
from cohorts.core.errors import ModelError, ParameterError
from cohorts.core.model import spec
from cohorts.core.state import Value
from cohorts.core.user_code import arguments_of
from cohorts.families.arguments import Individual, Lake
from cohorts.families.cohort_model import CohortModel, newborn_arguments, newborn_takes
from cohorts.families.fleets import functions_of_the_gear

_SUMS = ("total", "pair_total")
_PRODUCTS = (*formulas.PRODUCTS, "divide")

type _Sum = tuple[Formula, list[Formula]]  # its term, and the marks of the calls around it


def functions_of(kind: type[CohortModel]) -> dict[str, FunctionType]:
    """The functions that the model's own classes define."""
    owners = [x for x in kind.__mro__ if x not in CohortModel.__mro__]
    names = [name for owner in owners for name in vars(owner) if not name.startswith("__")]
    members = {name: inspect.getattr_static(kind, name) for name in names}
    return {name: x for name, x in members.items() if isinstance(x, FunctionType)}


def whom(arguments: Iterable[object]) -> Individual | None:
    """The individual that a call is about, if it is handed nothing else but the lake or text."""
    rest = [x for x in arguments if not (x is None or isinstance(x, Lake | str))]
    return rest[0] if len(rest) == 1 and isinstance(rest[0], Individual) else None


def species_with_own(model: CohortModel, name: str, values: Sequence[float]) -> list[int]:
    """The species whose own rates depend on the parameter. Raises if its owner is ambiguous."""
    try:
        return run_traced(lambda trace: _Audit(model, name).species(values, trace), model)[0]
    except ModelError as error:
        raise ParameterError(
            f"{type(model).__name__} cannot be compiled with a {name} for each individual, so "
            f"it is not known whose that is. {_as_a_state(name)}\n{str(error).splitlines()[0]}"
        ) from None


class _Audit:
    """A mark's label is the function that was called, and the `about` of its individual."""

    def __init__(self, model: CohortModel, name: str) -> None:
        self._name, self._kind, self._plain = name, type(model).__name__, model
        self._open: list[Formula] = []  # the marks of the calls under way
        self._sums: list[_Sum] = []
        self._for_itself = {*spec(model).outputs, "mature"}  # and what is called outside any sum
        marked = {key: self._marked(key, x) for key, x in functions_of(type(model)).items()}
        self._model = type(self._kind, (type(model),), marked)(**model.parameters)

    def _marked(self, key: str, function: FunctionType) -> Callable[..., object]:
        audit = self

        @wraps(function)
        def call(self: ModelStandIn, *arguments: object, **keywords: object) -> object:
            if (fish := whom([*arguments, *keywords.values()])) is None:
                return function(self, *arguments, **keywords)
            try:
                return function(audit._enter(self, key, fish), *arguments, **keywords)
            finally:
                audit._open.pop()

        return call

    def _enter(self, model: ModelStandIn, key: str, fish: Individual) -> ModelStandIn:
        about = as_symbol(fish.age).about
        self._open.append(formulas.new_formula("own", (), ["individual"], (key, about)))
        if not self._lake._depth:
            self._for_itself.add(key)
        return model._with_own(((self._name, Symbol(self._open[-1], about)),))

    def species(self, values: Sequence[float], trace: Trace) -> list[int]:
        plain, name = self._plain, self._name
        rates, sums, renewal = self._traced()
        for key in trace.frozen.keys() - {name}:
            attribute = {key: getattr(plain, key)}
            if not all(has_values(plain.replace(**{name: x}), attribute) for x in values):
                raise ParameterError(
                    f"{self._kind}.{key} is computed from {name} once for all individuals. Read "
                    f"self.{name} in a function or a plain property."
                )
        if name in trace.frozen or formulas.parameter(name) in _outside_sums(renewal):
            self._refuse("renewal reads it, where it is the lake's")
        for term, under_way in sums:
            for mark in _marks([term]):
                if mark in under_way or mark.label[0] not in self._for_itself:
                    self._refuse(f"{mark.label[0]} reads it within lake.total")
        for x in _outside_sums([rate for own in rates for rate in own]):
            if x.operation in _PRODUCTS and any(map(_needs_others, factors := _factors(x))):
                for mark in _marks(y for y in factors if not _sees_the_lake(y)):
                    if not self._describes_one(mark.label[0]):
                        self._refuse(f"in {mark.label[0]} it is a factor on lake.total")
        focal = SymbolicLake._first
        return [k for k, own in enumerate(rates) if any(x.label[1] == focal for x in _marks(own))]

    def _traced(self) -> tuple[list[list[Formula]], list[_Sum], list[Formula]]:
        """The rates of each species, the sums in them, and the renewal."""
        model, audit = self._model, self

        class Watched(SymbolicLake):
            def _sum(self, term: Symbol, each: tuple[int], who: Formula) -> Value:
                audit._sums.append((term.formula, [*audit._open]))
                return super()._sum(term, each, who)

        biology = SymbolicBiology(model)
        lake = self._lake = Watched(biology)
        everyone, rates = lake._one_of_each_species(lake._first), []
        for fish in everyone:
            own = equations.growth(biology, fish, lake) + equations.spawning(biology, fish, lake)
            for key in filter(biology.has, ["mortality", "birth_rate"]):
                own += equations.output(biology, key, fish, lake).values()
            for key in functions_of_the_gear(model):
                own += biology.ask(key, fish, lake).values()
            if biology.harvest and spec(model).size in spec(model).outputs:
                own += biology.ask(spec(model).size, fish, lake).values()
            rates.append([as_symbol(x).formula for x in own])
            self._newborn(fish, lake)
        sums = [*self._sums]
        for fish in everyone:  # for the functions that these use
            equations.outputs(biology, fish, lake)
        renewal = biology.ask("renewal", lake).values() if spec(model).environment else ()
        return rates, sums, [x.formula for x in renewal]

    def _newborn(self, mother: Individual, lake: Lake) -> None:
        """`newborn` is never compiled, but it too may sum over the lake."""
        if "lake" in newborn_takes(self._model):
            newborn = self._enter(ModelStandIn(self._model), "newborn", mother).newborn
            try:
                given = newborn_arguments(self._model, mother, lake)
                with refusals_raised():
                    along_every_path(lambda: newborn(**given) is None)
            except (Exception, Untraceable) as error:
                raise ModelError(f"Cannot compile {self._kind}.newborn: {error}") from error
            self._open.pop()

    def _describes_one(self, key: str) -> bool:
        """Whether the model has said that what this function gives is the individual's own."""
        said = key in spec(self._model).outputs or key == "mature"
        return said and len(arguments_of(getattr(self._model, key))) == 1

    def _refuse(self, why: str) -> NoReturn:
        name = self._name
        raise ParameterError(
            f"It is not clear whose {name} {self._kind} means, the mutant's or the residents': "
            f"{why}. Say whose it is with an output of one individual,\n\n"
            f"    @cohorts.output()\n    def {name}_of(self, fish):\n        return self.{name}\n\n"
            f"and write self.{name}_of(fish) or self.{name}_of(other) there. {_as_a_state(name)}"
        )


def _as_a_state(name: str) -> str:
    return (
        f"It can also be a state that is inherited: {name} = cohorts.individual_state(), with a "
        f"growth of 0, and with mother.{name} in newborn(self, mother)."
    )


def _marks(terms: Iterable[Formula]) -> list[Formula]:
    return [x for x in formulas.walk(terms) if x.operation == "own"]


def _outside_sums(terms: Iterable[Formula]) -> Iterator[Formula]:
    return formulas.walk(terms, stop=lambda x: x.operation in _SUMS)


def _factors(x: Formula) -> list[Formula]:
    if x.operation == "divide":
        return [
            *_factors(x.parts[0]),
            *(formulas.apply("reciprocal", y) for y in _factors(x.parts[1])),
        ]
    return [y for part in x.parts for y in _factors(part)] if x.operation in _PRODUCTS else [x]


def _sees_the_lake(formula: Formula) -> bool:
    return any(x.operation in (*_SUMS, "environment") for x in formulas.walk([formula]))


def _needs_others(formula: Formula) -> bool:
    """Whether a formula is 0 in an empty lake."""

    @cache
    def vanishes(x: Formula) -> bool:
        if x.operation in ("add", "subtract", "where"):
            return all(map(vanishes, x.parts[-2:]))
        if x.operation in _PRODUCTS:
            return any(map(vanishes, _factors(x)))
        return x.operation in _SUMS or x is ZERO

    return _sees_the_lake(formula) and vanishes(formula)
