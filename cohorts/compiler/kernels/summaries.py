"""The user's own summaries of a population, at many moments.

They do not act on the population, so they are no part of the kernel. They are traced, and numpy
works them out for all moments at once. Where that fails, or differs from plain Python at some of
those moments, plain Python does them all.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cohorts.compiler.kernels.plain import Moment, PlainBiology
from cohorts.compiler.kernels.trace_model import (
    SymbolicBiology,
    SymbolicLake,
    has_values,
    run_traced,
)
from cohorts.compiler.tracing import formulas
from cohorts.compiler.tracing.formulas import Formula
from cohorts.compiler.tracing.on_arrays import evaluated
from cohorts.compiler.tracing.paths import Trace
from cohorts.compiler.tracing.symbols import as_symbol
from cohorts.core.errors import ModelError, each_warning_once, users_fault, warn
from cohorts.core.model import spec
from cohorts.core.state import Floats
from cohorts.families.cohort_model import CohortModel

_TOLERANCE, _ROUNDING = 1e-9, 1e-13  # of a summary's value, and of its greatest
_AT_ONCE = 50_000  # cohorts, or pairs of them, so that the arrays fit in the processor's cache
_COHORTS_CHECKED = 24  # at one moment


class Traced(NamedTuple):
    formula: Formula
    cohort: list[Formula]  # its parts that stand for a cohort's number and its states
    frozen: dict[str, object]  # attributes of the model that it took as is


class Moments(NamedTuple):
    """As a `Moment`, with a first axis over time. An empty slot has a `number` of NaN."""

    year: Floats
    day: Floats
    environment: Floats  # [moment, variable]
    number: Floats  # [moment, slot]
    species: Floats
    age: Floats
    states: Floats  # [moment, state, slot]
    forced: Mapping[str, Floats]

    def at(self, moments: slice | list[int]) -> Moments:
        forced = {name: x[moments] for name, x in self.forced.items()}
        arrays = {name: getattr(self, name)[moments] for name in self._fields[:-1]}
        return Moments(**arrays, forced=forced)

    def thinned(self, k: int) -> Moments:
        """That moment alone, with a few of its cohorts."""
        one, slots = self.at([k]), np.flatnonzero(np.isfinite(self.number[k]))
        few = np.linspace(0, len(slots) - 1, min(len(slots), _COHORTS_CHECKED), dtype=int)
        number = np.full(one.number.shape, np.nan)
        number[0, slots[few]] = one.number[0, slots[few]]
        return one._replace(number=number)

    def one(self, k: int) -> Moment:
        cohorts = self.number[k], self.species[k], self.age[k], self.states[k]
        moment = Moment(self.day[k], self.environment[k], *cohorts, (self.year[k],))
        return moment.only(np.flatnonzero(np.isfinite(self.number[k])).tolist())


def traced_summaries(model: CohortModel) -> dict[str, Traced]:
    """Those that can be traced."""
    found = {name: _traced(model, name) for name in spec(model).summaries}
    return {name: traced for name, traced in found.items() if traced}


def _traced(model: CohortModel, name: str) -> Traced | None:
    def work(trace: Trace) -> Traced | None:
        lake = SymbolicLake(biology := SymbolicBiology(model))
        formula = as_symbol(biology.ask_for_number(name, lake)).formula
        cohort = [lake._number, *lake._states]
        return None if trace.may_draw else Traced(formula, cohort, trace.frozen)

    with suppress(ModelError):
        return run_traced(work, model)[0]
    return None


def plain_summary(biology: PlainBiology, name: str, moment: Moment) -> float:
    """NaN if it has no value at this moment. One that is written wrongly is refused."""
    where = f"{type(biology.model).__name__}.{name}"
    try:
        with np.errstate(all="ignore"):
            return float(biology.at(moment, lambda _, lake: biology.ask_for_number(name, lake)))
    except ModelError as error:
        raise ModelError(f"{where} is a summary, so it must return one number.") from error
    except Exception as error:
        fault = users_fault(error, getattr(biology.model, name))
        if not isinstance(error, ArithmeticError | ValueError | LookupError):
            raise ModelError(f"The summary {where} failed: {fault}") from error
        warn(f"The summary {where} is NaN where it failed: {fault}", ("summary", name))
        return math.nan


def summary_at(
    moments: Moments, name: str, model: CohortModel, model_at: Callable[[int], CohortModel]
) -> Floats:
    """`model_at` gives the model of a moment, with its forced values."""
    biology, count = PlainBiology(model), len(moments.day)

    def plainly(k: int, moment: Moment) -> float:
        biology.model = model_at(k)
        return plain_summary(biology, name, moment)

    def agrees(traced: Traced, k: int, slack: float) -> bool:
        few = moments.thinned(k)
        quick, plain = _on_arrays(traced, model, few)[0], plainly(k, few.one(0))
        is_close = np.isclose(quick, plain, _TOLERANCE, slack, equal_nan=True)
        return bool(is_close) and has_values(model_at(k), traced.frozen)

    with each_warning_once():
        if traced := _traced(model, name):
            with suppress(TypeError, ValueError):  # as when a forced value is part of a table
                values = _on_arrays(traced, model, moments)
                known = np.nan_to_num(values, posinf=0, neginf=0)
                series = [known, np.isnan(values), *moments.forced.values()]
                columns = [x for each in series for x in each.reshape(count, -1).T]
                extremes = {int(k) for x in columns for k in (x.argmin(), x.argmax())}
                slack = _ROUNDING * abs(known).max()
                if all(agrees(traced, k, slack) for k in {*extremes, count - 1}):
                    return values
        return np.array([plainly(k, moments.one(k)) for k in range(count)])


def _on_arrays(traced: Traced, model: CohortModel, moments: Moments) -> Floats:
    count, slots = moments.number.shape
    has_pairs = any(x.operation == "pair_total" for x in formulas.walk([traced.formula]))
    found, step = np.empty(count), max(_AT_ONCE // slots ** (1 + has_pairs), 1)
    for first in range(0, count, step):
        some = moments.at(chosen := slice(first, first + step))
        of_lake = {formulas.YEAR: some.year, formulas.DAY: some.day}
        of_lake |= {formulas.environment(k): x for k, x in enumerate(some.environment.T)}
        own = dict(zip(traced.cohort, [some.number, *some.states.swapaxes(0, 1)], strict=True))
        own |= {formulas.AGE: some.age, formulas.SPECIES: some.species}
        own[formulas.PRESENT] = np.isfinite(some.number).astype(float)
        given = {x: values.reshape(len(values), -1, 1) for x, values in (of_lake | own).items()}
        forced = {name: x.reshape(len(x), -1, 1) for name, x in some.forced.items()}
        (values,) = evaluated([traced.formula], {**model.parameters, **forced}, given)
        found[chosen] = values.ravel()
    return found
