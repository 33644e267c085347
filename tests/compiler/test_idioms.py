"""Ordinary Python in a cohort model, compiled, against that Python called with ordinary numbers."""

import bisect
import copy
import enum
import math
import types
from collections import namedtuple
from dataclasses import dataclass
from functools import Placeholder, cached_property, lru_cache, partial, wraps
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import cohorts
from tests.examples import Bertalanffy

LENGTHS, AGES, NUMBERS = [98.0, 49.0, 30.0, 24.5, 10.0], [7, 3, 2, 1, 0], [1, 2, 3, 4, 5]
BY_AGE = [0.5, 0.2, 0.1, 1.0, 0.0, 0.3, 0.3, 0.7]
BY_AGE_AND_SIZE = np.arange(16.0).reshape(8, 2)
DAILY = 10 + np.sin(np.arange(366) / 58)
SERIES = pd.Series(BY_AGE)
TABLE = pd.DataFrame(BY_AGE_AND_SIZE)
MEMO = {}

helpers = types.ModuleType("helpers")
helpers.__file__ = "helpers.py"
exec("import math\ndef bell(x): return math.exp(-x * x / 1e4)", vars(helpers))


class Habitat(enum.Enum):
    POOR, GOOD = 1, 2


class Budget(NamedTuple):
    gain: float
    cost: float


@dataclass
class Risk:
    rate: float = 0.1


def doubled(function):
    @wraps(function)
    def wrapper(*values):
        return 2 * function(*values)

    return wrapper


@lru_cache
def cached(x):
    return math.sqrt(x + 1)


def halved(x, times):
    return x if times == 0 else halved(x / 2, times - 1)


def in_table(age):
    return BY_AGE[:3][age]


def guarded(x):
    if x > 40:
        raise ValueError("too long")
    return x


def unless_it_fails(function, value):
    try:
        return function(value)
    except IndexError, ValueError:
        return -1


def remembered(age):
    if age not in MEMO:
        MEMO[age] = 0.5**age
    return MEMO[age]


def by_match(value):
    match value:
        case None:
            return 1
        case True:
            return 2
        case Habitat.GOOD:
            return 3
        case "larva":
            return 4
        case 0 | 1:
            return 5
        case int():
            return 6
        case float(x) if x > 40:
            return 7
        case Budget(gain, cost):
            return gain - cost
    return 8


def by_class(length):
    for top, rate in [(40, 2), (math.inf, 1)]:
        if length < top:
            return rate


def by_cases(length):
    if length < 40:
        rate = 1
    elif length >= 40:
        rate = 2
    return rate


def filled(fish):
    rates = np.zeros(3)
    rates[0], rates[1:] = fish.length / 100, 0.1
    rates[min(fish.age, 2)] += 1
    rates *= fish.age
    return np.exp(-rates).sum()


class Parent(Bertalanffy):
    def rate(self, fish):
        return math.exp(-fish.length / 50)


class Child(Parent):
    def rate(self, fish):
        return 100.0


class Ordinary(Child):
    predators: bool = cohorts.parameter(True)
    habitat: Habitat = cohorts.parameter(Habitat.GOOD)
    nothing: float | None = cohorts.parameter(None)
    span: float = cohorts.parameter(49)
    stages: int = cohorts.parameter(3)
    rates: tuple[float, ...] = cohorts.parameter((0.3, 0.2, 0.1))
    _private = 4

    @cached_property
    def half_span(self):
        return stats.norm.cdf(0) * self.span

    @classmethod
    def scaled(cls, x):
        return math.log(x) * cls._private

    @doubled
    def rate(self, fish):
        return super().rate(fish) + super(Child, self).rate(fish) + Parent.rate(self, fish)

    def stage(self, fish):
        return "larva" if fish.length < 20 else "juvenile" if fish.length < 40 else "adult"

    def budget(self, fish):
        return Budget(fish.length, 1) if fish.age else Budget(0, 2)

    def limit(self, fish):
        return None if fish.length < 25 else 3

    def is_big(self, fish):
        return True if fish.length > 25 else False  # noqa: SIM210

    def risk(self, fish):
        risk = Risk()
        self.add_predation(risk, fish)
        return risk

    def add_predation(self, risk, fish):
        if fish.length < 25:
            risk.rate += 1


KNOTS = [20, 30, 60], [1, 5, 2]
IDIOMS = {
    "is True": lambda m, f: 1 if m.predators is True else 2,
    "is an enum": lambda m, f: 1 if m.habitat is Habitat.GOOD else 2,
    "is None": lambda m, f: 1 if m.nothing is None else 2,
    "isinstance": lambda m, f: isinstance(m.span, float) + 2 * isinstance(m.stages, float),
    "isinstance of a state": lambda m, f: isinstance(f.length, int | float) + np.isscalar(f.age),
    "type": lambda m, f: (type(f.length) is float) + 2 * (type(m.stages) is int),
    "the model's class": lambda m, f: isinstance(m, Parent) + type(m)._private,
    "match": lambda m, f: sum(map(by_match, [m.nothing, m.predators, m.habitat, m.stages])),
    "match a state": lambda m, f: by_match(f.age) + 10 * by_match(f.length),
    "match an answer": lambda m, f: by_match(m.stage(f)) + 10 * by_match(m.budget(f)),
    "a list by age": lambda m, f: BY_AGE[f.age],
    "with a plus group": lambda m, f: m.rates[min(f.age, len(m.rates) - 1)] * f.length,
    "from the end": lambda m, f: BY_AGE[f.age - 1] * f.length ** BY_AGE[f.age],
    "a negative index": lambda m, f: BY_AGE[2 - f.age] + 10 * BY_AGE[-1 - f.age],
    "a negative class": lambda m, f: BY_AGE[2 - int(f.length / 20)],
    "a negative key": lambda m, f: {-5: 1, -1: 2, 0: 3, 1: 4, 2: 5}[2 - f.age],
    "a Series by age": lambda m, f: SERIES[f.age] + 10 * SERIES.iloc[-1 - f.age],
    "its default": lambda m, f: SERIES.get(f.age + 3, 9),
    "a DataFrame": lambda m, f: TABLE.loc[f.age, 1] + TABLE[0][int(f.length // 20)],
    "next": lambda m, f: next(x for top, x in [(40, 2), (np.inf, 1)] if f.length < top),
    "no else": lambda m, f: 10 * by_class(f.length) + by_cases(f.length),
    "an array filled in": lambda m, f: filled(f),
    "an array of both": lambda m, f: np.exp(np.array([f.age, 2], dtype=float)).sum(),
    "ones like": lambda m, f: 3 * np.ones_like(f.length) + np.zeros_like(f.length),
    "masks counted": lambda m, f: np.sum([np.log(f.length) > 3, np.log(f.length) > 4]),
    "a placeholder": lambda m, f: partial(max, Placeholder, 30)(f.length),
    "vecdot": lambda m, f: np.vecdot(np.array([f.length, f.age]), [2, 3]),
    "a dictionary by age": lambda m, f: {0: 0.4, 3: f.length}.get(f.age, 9),
    "in a set": lambda m, f: f.age in {1, 7},
    "in a range": lambda m, f: f.age in range(2, 5),
    "an array by two": lambda m, f: BY_AGE_AND_SIZE[int(f.age), int(f.length > 40)],
    "by size class": lambda m, f: DAILY[int(f.length // 0.5)] * f.length,
    "a slice by age": lambda m, f: sum(BY_AGE[: min(f.age, 4)]),
    "a dictionary by stage": lambda m, f: {"larva": 1, "juvenile": 2, "adult": 3}[m.stage(f)],
    "a named tuple": lambda m, f: m.budget(f).gain - m.budget(f).cost,
    "None on one branch": lambda m, f: f.length if m.limit(f) is None else m.limit(f),
    "a helper's True": lambda m, f: 1 if m.is_big(f) is True else 2,
    "a changed object": lambda m, f: m.risk(f).rate,
    "an error that is caught": lambda m, f: unless_it_fails(guarded, f.length),
    "beyond a table": lambda m, f: unless_it_fails(in_table, f.age),
    "super and decorators": lambda m, f: m.rate(f),
    "a class method": lambda m, f: m.scaled(f.length) + m.half_span,
    "a module of helpers": lambda m, f: helpers.bell(f.length),
    "caches": lambda m, f: cached(f.length) + cached(f.age) + remembered(min(f.age, 3)),
    "interp": lambda m, f: np.interp(f.length, *KNOTS, left=-1, right=-2),
    "interp, periodic": lambda m, f: np.interp(f.length, [35, 5, 20], [1, 2, 4], period=40),
    "interp, a step": lambda m, f: np.interp(f.length, [0, 30, 30, 50], [0, 0, 1, 1]),
    "interp, long": lambda m, f: np.interp(f.length, np.arange(366) / 3, DAILY),
    "interp of states": lambda m, f: np.interp(f.length, [20, m.span], [f.age, f.length]),
    "interp, one knot": lambda m, f: np.interp(f.length, [20], [3]),
    "clip": lambda m, f: np.clip(f.length, 25, None) + np.clip(f.length, a_min=None, a_max=40),
    "rounding": lambda m, f: round(f.length) + np.round(f.length / 7, 1) + np.rint(f.age / 2),
    "whole parts": lambda m, f: int(25 - f.length) + math.trunc(f.length) + sum(divmod(f.age, 3)),
    "float": lambda m, f: float(f.length) + np.ones(2, dtype=float).sum(),
    "exactly at a limit": lambda m, f: (f.length / m.span >= 1) + (0.1 * f.length - 3 > 0),
    "whole powers": lambda m, f: (2**f.age == 8) + math.floor(math.log10(100 * f.length)),
    "comparisons added": lambda m, f: (f.length > 20) + (f.length > 40),
    "chained": lambda m, f: 20 < f.length <= 49 and not f.age == 2,  # noqa: SIM201
    "select": lambda m, f: np.select([f.length < 20, f.length < 40], [1, f.age], 7),
    "size classes": lambda m, f: (
        bisect.bisect(KNOTS[0], f.length) + np.searchsorted([30], f.length)
    ),
    "arrays": lambda m, f: np.sum(np.exp(-f.length / np.array([10, 20]))) + np.mean([f.age, 2]),
    "polynomial": lambda m, f: np.polyval([1e-3, 0.1, 2], f.length),
    "others": lambda m, f: np.hypot(f.age, 2) + special.logit(f.length / 99) + np.exp2(f.age),
    "tails": lambda m, f: special.ndtr(f.length / 50) + np.logaddexp(0, f.length - 40),
    "signs": lambda m, f: math.copysign(2, f.length - 40) + np.fmin(f.length, np.nan),
    "digitize": lambda m, f: BY_AGE[np.digitize(f.length, [20, 30, 60])],
    "a copy": lambda m, f: copy.copy(f).length,
    "heaviside": lambda m, f: np.heaviside(f.length - 30, 0.5),
    "sorted": lambda m, f: sorted([f.length, 25, 60])[1] + max([f.age, 2], key=lambda x: -x),
}
# These need a parameter's value, or an `int`, as an actual number.
LITERAL = {
    "range": lambda m, f: sum(f.length / (k + 1) for k in range(m.stages)),
    "scipy": lambda m, f: stats.gamma(m.stages).mean() * special.gamma(m.span / 10) * f.length,
    "recursion": lambda m, f: halved(f.length, m.stages),
    "pandas": lambda m, f: SERIES.loc[int(f.age)],
    "a record": lambda m, f: namedtuple("Pair", "a b")(m.span, f.length).b,
}


@pytest.mark.parametrize("idioms", [IDIOMS, LITERAL], ids=["with symbols", "with actual numbers"])
def test_ordinary_python_simply_works(idioms):
    outputs = {f"idiom_{k}": cohorts.output()(x) for k, x in enumerate(idioms.values())}
    model = type("Model", (Ordinary,), outputs)()
    start = cohorts.State(cohorts.Cohorts(number=NUMBERS, length=LENGTHS, age=AGES))
    run = cohorts.simulate(model, 0, initial=start)
    everyone = [SimpleNamespace(length=x, age=age) for x, age in zip(LENGTHS, AGES, strict=True)]
    for output, (name, idiom) in zip(outputs, idioms.items(), strict=True):
        plain = [float(idiom(model, fish)) for fish in everyone]
        assert run[output][0].values == pytest.approx(plain, rel=1e-12), name
