"""Whose value an IPM's parameter is, once individuals can differ in it.

In a vital rate, `self` has the value of the individual whose rate it is. A vital rate or an output
that is summed over the population has the residents'. It is in doubt if the parameter changes a sum
in any other way, or if it is a factor on a sum, which is the same as within it.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from contextvars import ContextVar
from functools import partial
from typing import Any, NoReturn

import numpy as np

from cohorts.core.errors import CohortsError
from cohorts.core.habitat import UnfitTrait
from cohorts.core.model import spec
from cohorts.core.settings import with_stand_ins
from cohorts.core.state import Floats, Value
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.mesh.mutants.mutant_year import MutantYear, ResidentPopulation, ResidentYear
from cohorts.engines.mesh.vital_rates.population import takes
from cohorts.families.arguments import Function


def require_own(year: Year, residents: ResidentYear, name: str, values: Sequence[float]) -> None:
    """Raises unless the parameter is an individual's own, as these `values` of it show."""
    model, steps, known = year.model, [], dict[str, list[Floats]]()
    describing = {getattr(type(model), x, None) for x in [*year.vital_rates, *spec(model).outputs]}
    for value in dict.fromkeys([getattr(model, name), *values]):
        sums: dict[str, list[Floats]] = defaultdict(list)
        mutant = MutantYear(year, model.replace(**{name: value}))
        step = mutant.among(residents, partial(_NotingSums, describing, sums))
        steps.append(step(residents.vector + residents.vector.mean()))
        for key, found in sums.items():
            for ours, theirs in zip(found, known.setdefault(key, found), strict=False):
                if not np.allclose(ours, theirs, 1e-12, 0, equal_nan=True):
                    _refuse(year, name, f"it changes the sum of {key}")
    if len(steps) > 1 and all(np.array_equal(step, steps[0]) for step in steps):
        raise UnfitTrait(
            f"No vital rate of a mutant depends on its own {name} in {type(model).__name__}, so "
            "selection cannot act on it."
            + " For a threshold, try values over a class apart."
            * bool(year.classes.traits)
        )
    if _is_a_factor(year, residents, name, [getattr(model, name), *values]):
        _refuse(year, name, "it is a factor on a sum over the population, or on a stage's number")


def _refuse(year: Year, name: str, why: str) -> NoReturn:
    traits = ", z" * bool(year.classes.names)
    theirs = f"hand self.{name}_of, or another output, to population.total or as a weight"
    theirs = theirs if traits else "declare another parameter, which mutants leave as it is"
    raise UnfitTrait(
        f"It is not clear whose {name} {type(year.model).__name__} means, the mutant's or the "
        f"residents': {why}. Say whose it is with an output of one individual,\n\n"
        f"    @cohorts.output()\n    def {name}_of(self{traits}):\n        return self.{name}\n\n"
        f"For the mutant's own, call that outside the sum. For the residents', {theirs}."
    )


class _NotingSums(ResidentPopulation):
    """A population that notes each sum. Only `describing` functions become the residents'."""

    def __init__(self, describing: set[object], noted: dict[str, list[Floats]], *more: Any) -> None:
        super().__init__(*more)
        self._describing, self._noted = describing, noted

    def total(self, function: Function | None = None) -> Value:
        return self._note(super().total(function), function)

    def interaction(self, kernel: Function, size: Value, weight: Function | None = None) -> Value:
        self._looks += 1  # a copy of the sizes gets no matrix made for it
        found = self._residents.interaction(kernel, np.copy(size), self._of_residents(weight))
        return self._note(found, kernel, weight)

    def _of_residents(self, function: Any) -> Any:
        describes = getattr(function, "__func__", function) in self._describing
        return super()._of_residents(function) if describes else function

    def _note(self, found: Value, *functions: Function | None) -> Value:
        names = [getattr(x, "__name__", "a function") for x in functions if x]
        self._noted[" weighted by ".join(names)].append(np.copy(found))
        return found


def _is_a_factor(year: Year, residents: ResidentYear, name: str, values: Sequence[float]) -> bool:
    """Computes the year with numbers that are marked with what they come from.

    `math` and `float` drop that mark, so the plain factors on sums must not change with the value.
    """
    plain, factors = year.model.replace(**{name: max(values, key=abs)}), list[list[Floats]]()
    for value in (min(values), max(values)):
        model = with_stand_ins(plain, {name: _marked(value, OWN)})
        for key in spec(model).outputs:  # in these, the value is declared the individual's own
            if not takes(getattr(plain, key))[1]:
                vars(model)[key] = getattr(plain, key)
        factors.append([])
        _plain_factors.set(factors[-1])
        try:
            with suppress(CohortsError):  # from a function that needs a plain number
                MutantYear(year, model).among(residents, _Marking)
        except _FactorFound:
            return True
    return not all(np.array_equal(a, b, equal_nan=True) for a, b in zip(*factors, strict=False))


# A number comes from the parameter and no sum, or is 0 in an empty population, or is neither.
OWN, SUM, MIXED = "own", "sum", "mixed"
_plain_factors: ContextVar[list[Floats]] = ContextVar("the unmarked factors on sums")


class _FactorFound(BaseException):
    """No `Exception`, so that it passes whatever catches the errors of a user's function."""


class _Marked(np.ndarray):
    mark = MIXED

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        marks = {x.mark if isinstance(x, _Marked) else "" for x in inputs}
        if ufunc in (np.multiply, np.divide) and marks == {OWN, SUM}:
            raise _FactorFound
        if ufunc in (np.multiply, np.divide) and marks == {"", SUM}:
            _plain_factors.get().extend(np.copy(x) for x in inputs if not isinstance(x, _Marked))
        options.pop("out", None)
        answer = getattr(ufunc, method)(*map(_plain, inputs), **options)
        if (
            (ufunc is np.multiply and SUM in marks)
            or (ufunc is np.divide and getattr(inputs[0], "mark", "") == SUM)
            or (ufunc in (np.add, np.subtract, np.negative) and marks == {SUM})
        ):
            return _marked(answer, SUM)
        return _marked(answer, OWN if marks <= {OWN, ""} else MIXED)

    def __array_function__(self, function: Any, kinds: Any, inputs: Any, options: Any) -> Value:
        if function not in (np.where, np.clip, np.interp):
            return super().__array_function__(function, kinds, inputs, options)
        marks = {x.mark for x in inputs if isinstance(x, _Marked)}
        answer = function(*map(_plain, inputs), **{k: _plain(x) for k, x in options.items()})
        return _marked(answer, marks.pop() if len(marks) == 1 else MIXED)


def _marked(value: Value, mark: str) -> _Marked:
    marked: _Marked = np.asarray(value).view(_Marked)
    marked.mark = mark
    return marked


def _plain(value: Value) -> Value:
    return np.asarray(value) if isinstance(value, _Marked) else value


class _Marking(ResidentPopulation):
    def total(self, function: Function | None = None) -> Value:
        return _marked(super().total(function), SUM)

    def interaction(self, kernel: Function, size: Value, weight: Function | None = None) -> Value:
        return _marked(super().interaction(kernel, size, weight), SUM)

    def __getattr__(self, stage: str) -> Value:
        return _marked(super().__getattr__(stage), SUM)
