"""What a user may write in a function, checked against running that function in plain Python."""

import math
import random
from math import exp
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from scipy.special import erf, expit, gamma

import cohorts
from tests.examples import Bertalanffy

LIMIT = 30


def helper(x):
    if x > LIMIT:
        return math.sqrt(x)
    elif x > 15 and not x > 20:
        return exp(-x / 10)
    return max(x, 12, x * x / 20)


@numba.njit
def compiled_helper(x):
    return math.log10(x) + 1


def note(found, x):
    if x > 25:
        found.append(x)


class Idioms(Bertalanffy):
    power: float = cohorts.parameter(2)

    @property
    def half(self):
        return self.final_length / 2

    @staticmethod
    def squared(x):
        return math.pow(x, 2)

    @cohorts.output(by="idiom")
    def idioms(self, fish, lake):
        x, found = fish.length, []
        note(found, x)
        share = x / 200
        return {
            "helpers": helper(x) + compiled_helper(x) + self.squared(x) + self.half + sum(found),
            "parent": super().growth(fish, lake),
            "numpy": np.where(
                (x > 20) & ~np.less(x, 40) | (x == 10), np.clip(x, 0, 60), np.cbrt(-x)
            ),
            "table": np.interp(x, [12, 20, 50], [1, 5, self.power]),
            "scipy": expit(x / 50) + erf(share),
            "library": np.arctan(x) + math.tanh(share) + np.log1p(x) + np.expm1(share) + np.cos(x),
            "whole": x // 7 + x % 7 + np.ceil(x / 3) + np.sign(x - 22) + math.floor(x / 9),
            "powers": (x - 45) ** self.power
            + (x - 45) ** -3
            + 2**share
            + (0 * x) ** (self.power - 2),
            "loop": sum(x**k / math.factorial(k) for k in range(6)) + min([x, 33]) + abs(20 - x),
            "age": fish.age * math.log(x, 2),
            "above": lake.total(lambda other: 1 if other.length > x else 0),
            "spread": lake.total(
                lambda a: a.length * lake.total(lambda b: abs(a.length - b.length))
            ),
            "unrelated": lake.total(lambda other: x) + lake.total(lambda other: 2),
        }


def test_compiled_functions_give_what_python_gives():
    lengths, numbers, ages = [71.5, 44.0, 26.0, 17.0, 10.0], [1, 2, 3, 4, 5], [6, 3, 2, 1, 0]
    model = Idioms()
    start = cohorts.State(cohorts.Cohorts(number=numbers, length=lengths, age=ages))
    got = cohorts.simulate(model, 0, initial=start).idioms[0]
    everyone = [SimpleNamespace(length=x, age=a) for x, a in zip(lengths, ages, strict=True)]
    lake = SimpleNamespace(total=lambda f: np.dot(numbers, [f(fish) for fish in everyone]))
    for slot, fish in enumerate(everyone):
        compiled = dict(zip(got.idiom.values, got[slot].values, strict=True))
        plain = {idiom: float(value) for idiom, value in model.idioms(fish, lake).items()}
        assert compiled == pytest.approx(plain, rel=1e-13)


def test_an_edit_to_a_global_or_a_method_takes_effect(monkeypatch):
    class Edited(Bertalanffy):
        def growth(self, fish, lake):
            return LIMIT

    def grown():
        return cohorts.simulate(Edited(), 1).length[-1, 0] - 10

    assert grown() == pytest.approx(30)
    monkeypatch.setitem(globals(), "LIMIT", 7)
    assert grown() == pytest.approx(7)
    Edited.growth = lambda self, fish, lake: 2
    assert grown() == pytest.approx(2)


def endless(self, fish, lake):
    x = fish.length
    while x > 1:
        x = x / 2
    return x


def half_written(self, fish, lake):
    if fish.length > 1:
        return 1


def triples(self, fish, lake):
    return lake.total(lambda a: lake.total(lambda b: a.length * b.length * fish.length))


@pytest.mark.parametrize(
    ("growth", "message"),
    [
        (lambda self, fish, lake: fish.lenght, r"Did you mean 'length'\? \(test_tracing.py, line"),
        (lambda self, fish, lake: fish.fecundity, r"call self\.fecundity"),
        (lambda self, fish, lake: self.growthrate, "Did you mean 'growth_rate'"),
        (lambda self, fish, lake: lake.food, "the lake has no 'food'"),
        (lambda self, fish, lake: range(fish.length), r"actual number.*range\(fish.length\)"),
        (lambda self, fish, lake: gamma(fish.length), "gamma is not among"),
        (lambda self, fish, lake: fish.length * np.ones(2), "expected a single number"),
        (lambda self, fish, lake: None, "expected a single number, but got None"),
        (lambda self, fish, lake: {"lenght": 1}, "Did you mean 'length'"),
        (lambda self, fish, lake: {}, "returns nothing for 'length'"),
        (lambda self, fish, lake: random.random(), "cannot draw random numbers"),
        (lambda self, fish, lake: np.interp(fish.length, [9, 1], [0, 1]), "unless its knots rise"),
        (endless, "fixed number of times.*while x > 1"),
        (half_written, "nothing on one branch"),
        (triples, "not about three"),
        (None, "needs a function named growth"),
    ],
)
def test_what_cannot_be_compiled_is_explained(growth, message):
    with pytest.raises(cohorts.ModelError, match=message):
        cohorts.simulate(type("Wrong", (Bertalanffy,), {"growth": growth})(), 1)
