"""A model's equations as formulas: its functions are called with symbols in place of numbers."""

import threading
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache, partial

import numpy as np

from cohorts.compiler.kernels import equations
from cohorts.compiler.kernels.biology import Biology, Parts, as_parts, species_of
from cohorts.compiler.kernels.equations import Cohort, Output
from cohorts.compiler.kernels.switches import Switches, switches_in
from cohorts.compiler.stand_in import Untraceable, refusals_raised
from cohorts.compiler.tracing import formulas, sums
from cohorts.compiler.tracing.branches import along_every_path
from cohorts.compiler.tracing.formulas import ONE, ZERO, Formula, apply
from cohorts.compiler.tracing.functions import ModelStandIn, stand_in
from cohorts.compiler.tracing.paths import Question, Trace, current_trace
from cohorts.compiler.tracing.symbols import Symbol, as_symbol, new_symbol
from cohorts.core.errors import ModelError, users_fault
from cohorts.core.model import spec
from cohorts.core.state import Value
from cohorts.families.arguments import Individual, Lake, require_function
from cohorts.families.cohort_model import CohortModel

ONE_AT_A_TIME = threading.RLock()  # so that equal formulas are one object in every thread
_REPEATS_IF_RANDOM = 50  # an `if` on a random number could well go the same way twice


@dataclass(frozen=True)
class Equations:
    environment_rates: list[Formula]
    birth_rates: list[Formula]
    cohort_rates: list[Formula]
    spawning: list[Formula]
    outputs: dict[Output, Formula]
    switches: Switches
    branch: Formula  # a whole number that tells apart the ways through the user's `if`s
    frozen: dict[str, Value] = field(compare=False)  # attributes of the model that they took as is
    may_draw: bool  # whether a function has a source of random numbers at hand
    catch_rates: list[Formula]
    reads_time: bool

    @cached_property
    def follows_the_clock(self) -> bool:
        """Whether the environment's rates read the day, the year or a seasonal parameter."""
        return any(x.operation in ("day", "clock") for x in formulas.walk(self.environment_rates))

    def hold_for(self, model: CohortModel) -> bool:
        """Whether the equations also hold for a model that differs only in its parameters."""
        return has_values(model, self.frozen)


def has_values(model: CohortModel, attributes: dict[str, Value]) -> bool:
    try:
        return all(
            (now := getattr(model, name)) is value
            or (
                type(now) is type(value)
                and np.shape(now) == np.shape(value)
                and np.all(now == value)
            )
            for name, value in attributes.items()
        )
    except TypeError, ValueError:  # they cannot be compared
        return False


def run_traced[Result](
    work: Callable[[Trace], Result], model: CohortModel, seasonal: tuple[str, ...] = ()
) -> tuple[Result, Trace]:
    """Call `work` with symbols for the parameters, and if that fails, with their actual values.

    `range` and scipy need those. The `seasonal` parameters are always read from the clock.
    """
    try:
        return _in_trace(work, trace := Trace(False, model.season_length, seasonal)), trace
    except ModelError:
        return _in_trace(work, trace := Trace(True, model.season_length, seasonal)), trace


def _in_trace[Result](work: Callable[[Trace], Result], trace: Trace) -> Result:
    with ONE_AT_A_TIME, np.errstate(all="ignore"), current_trace.set(trace):
        return work(trace)


def trace_model(model: CohortModel, seasonal: tuple[str, ...] = ()) -> Equations:
    """The model's equations. Tracing is repeated, to show that they come out the same."""
    with ONE_AT_A_TIME:
        traced, trace = run_traced(work := partial(_equations, model), model, seasonal)
        seen = _last_traced(type(model).__qualname__)
        repeats = range(_REPEATS_IF_RANDOM if traced.may_draw else traced not in seen)
        again = (Trace(trace.literal, model.season_length, seasonal) for _ in repeats)
        if any(traced != _in_trace(work, other) for other in again):
            raise ModelError(
                f"The functions of {type(model).__name__} give different answers each time they "
                "are called. They cannot draw random numbers or keep a count."
            )
        seen[:] = [traced]
    return traced


@lru_cache(maxsize=8)
def _last_traced(name: str) -> list[Equations]:
    """Equations that come out the same again need no repeat to show that they do."""
    return []


def _equations(model: CohortModel, trace: Trace) -> Equations:
    biology = SymbolicBiology(model)
    lake = SymbolicLake(biology)
    everyone = lake._one_of_each_species(lake._first)
    environment_rates = _formulas(equations.environment_rates(biology, lake))
    births = equations.birth_rates(biology, lake)
    cohort_rates = select_by_species(
        [
            equations.cohort_rates(biology, lake._cohort, fish, lake, born)
            for fish, born in zip(everyone, births, strict=True)
        ]
    )
    catch_rates = select_by_species(
        [equations.catch_rates(biology, lake._cohort, fish, lake) for fish in everyone]
    )
    # A branch that seems to change nothing is a switch too, so that the check gets to see it.
    rates = [*environment_rates, *cohort_rates[:-1], *catch_rates]
    rates += [question.formula for question in _questions(trace)]
    spawning = select_by_species([equations.spawning(biology, fish, lake) for fish in everyone])
    seen = [equations.outputs(biology, fish, lake) for fish in everyone]
    names = equations.all_outputs(biology, seen)
    outputs = select_by_species([[own.get(name, 0) for name in names] for own in seen])
    return Equations(
        environment_rates,
        _formulas(births),
        cohort_rates,
        spawning,
        dict(zip(names, outputs, strict=True)),
        switches_in(spec(model), rates, [lake._number, *lake._states]),
        _branch(_questions(trace)),
        trace.frozen,
        trace.may_draw,
        catch_rates,
        trace.reads_time,
    )


def _questions(trace: Trace) -> dict[Question, dict[Question, int]]:
    """The questions asked so far, of which the check is to see every answer."""
    for comparison in trace.comparisons if trace.checks_comparisons else ():
        trace.questions.setdefault(comparison, {})
    return trace.questions


def _branch(questions: dict[Question, dict[Question, int]]) -> Formula:
    """A sum of arbitrary weights. It leaves out look-ups by day, which would each count as new."""
    answers = []
    for (x, about, of_value), earlier in questions.items():
        if len(about) == 2:  # whether anyone who gets this far makes it true, and anyone false
            sides = [apply("where", x, ONE, ZERO), apply("where", x, ZERO, ONE)]
            for (before, whom, _), yes in earlier.items():
                if whom == about:
                    sides = [apply("where", before, *(s, ZERO)[:: 1 if yes else -1]) for s in sides]
            counts = [sums.pair_total(side, formulas.PRESENT, ONE) for side in sides]
            answers += [apply("less", ZERO, count) for count in counts]
        elif not of_value:
            answers.append(apply("where", x, ONE, ZERO))
        elif "lake" not in x.depends_on:
            answers.append(x)
    branch = formulas.SPECIES
    for k, answer in enumerate(answers):
        weight = formulas.number(zlib.crc32(str(k).encode()) % 100_000)
        branch = apply("add", branch, apply("multiply", answer, weight))
    return branch


class SymbolicBiology(Biology):
    def parameter(self, name: str) -> Value:
        return getattr(ModelStandIn(self.model), name)

    def _solved(self, place: int) -> Value:
        return Symbol(formulas.clock(1 + len(current_trace.get().seasonal) + place), kind=float)

    def _call(self, name: str, arguments: Sequence[object]) -> Parts:
        trace = current_trace.get()
        try:
            try:
                return self._traced(name, arguments)
            except Exception, Untraceable:
                if not trace.makes_arrays:
                    raise
            trace.fills_arrays = True  # not at once, since a library may need them to hold floats
            return self._traced(name, arguments)
        except (Exception, Untraceable) as error:
            fault = users_fault(error, getattr(self.model, name))
            if isinstance(error, KeyError) and any(isinstance(x, Symbol) for x in error.args):
                fault = f"a table lacks its key, or needs it as int(...), which is {fault}"
            raise ModelError(
                f"Cannot compile {type(self.model).__name__}.{name}: {fault}\n"
                "To run it as plain Python, pass method=cohorts.MovingCohorts(compiled=False)."
            ) from error
        finally:
            trace.fills_arrays = False

    def _traced(self, name: str, arguments: Sequence[object]) -> Parts:
        with refusals_raised():
            function = getattr(ModelStandIn(self.model), name)
            answer = along_every_path(lambda: self._numbers_from(name, function, arguments))
            return as_parts(answer, as_symbol)


class SymbolicLake(Lake):
    """Each function is read once for each species, so that `fish.species` is ordinary text."""

    _first = (0,)  # whom the rates are about; those summed over get later numbers

    def __init__(self, biology: Biology) -> None:
        self._biology, self._model = biology, (model := biology.model)
        environment = [Symbol(formulas.environment(k)) for k in range(len(spec(model).environment))]
        super().__init__(model, Symbol(formulas.DAY), environment)
        rows = range(1 + len(spec(model).states))
        self._cohort = Cohort(
            [Symbol(formulas.state(row), self._first) for row in rows],
            Symbol(formulas.SHARE, self._first) if biology.has("birth_rate") else 0.0,
            [Symbol(formulas.at_birth(row), self._first) for row in rows[1:]],
        )
        self._number = apply("where", formulas.PRESENT, self._cohort.number.formula, ZERO)
        self._states = _formulas(self._cohort.states)
        self._depth = 0  # of the sums within sums that are being traced
        self._one_of_each_species = cache(self._individuals)

    def _year_and_season(self) -> tuple[Value, Value]:
        current_trace.get().reads_time = True
        return Symbol(formulas.YEAR), ModelStandIn(self._model).season_length

    def total(self, function: Callable[[Individual], Value]) -> Value:
        require_function("lake.total", function, "lambda fish: 1")
        return super().total(lambda each: along_every_path(lambda: stand_in(function)(each)))

    def _totals(
        self, function: Callable[[Individual], Sequence[Value]], count: int
    ) -> list[Symbol]:
        self._biology.require_individuals()
        self._depth += 1
        try:
            each = (self._depth,)
            by_species = [map(as_symbol, function(x)) for x in self._one_of_each_species(each)]
        finally:
            self._depth -= 1
        totals = []
        for terms in zip(*by_species, strict=True):
            if len({(term.formula, term.about) for term in terms}) == 1:
                totals.append(self._sum(terms[0], each, ONE))
            else:
                totals.append(sum(self._sum(x, each, _is_species(k)) for k, x in enumerate(terms)))
        return totals

    def _sum(self, term: Symbol, each: tuple[int], who: Formula) -> Value:
        if term.formula is ZERO:
            return term
        if each[0] not in term.about:
            return term * Symbol(sums.total(ONE, self._number, who))
        if len(term.about) == 1:
            return Symbol(sums.total(term.formula, self._number, who))
        return Symbol(sums.pair_total(term.formula, self._number, who), term.about[:1])

    def _individuals(self, about: tuple[int]) -> list[Individual]:
        age, *states = (new_symbol(x, about) for x in [formulas.AGE, *self._states])
        return [Individual(self._model, name, age, states) for name in species_of(self._model)]


def _formulas(values: Sequence[Value]) -> list[Formula]:
    return [as_symbol(value).formula for value in values]


def _is_species(index: int) -> Formula:
    return apply("equal", formulas.SPECIES, formulas.number(index))


def select_by_species(rows: list[list[Value]]) -> list[Formula]:
    """One list for all, from one for each species. What they have in common is computed once."""
    joined = _formulas(rows[0])
    for index, row in enumerate(rows[1:], start=1):
        pairs = zip(_formulas(row), joined, strict=True)
        joined = [apply("where", _is_species(index), own, others) for own, others in pairs]
    return joined
