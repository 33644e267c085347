"""No step passes over a short feature. Expected values are integrals of the mortality, by hand."""

import math
from datetime import date, timedelta

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import expit

import cohorts
from cohorts import MovingCohorts
from tests.examples import Fish, left, with_mortality

# Each is a function of x and a middle, and 0 or nearly so from 3 away; with its integral.
WINDOWS = {
    "if": (lambda x, at: 1 if at - 2 < x < at + 2 else 0, 4),
    "abs": (lambda x, at: 1 if abs(x - at) < 2 else 0, 4),
    "a parabola in an if": (lambda x, at: 1 if (x - at - 2) * (x - at + 2) < 0 else 0, 4),
    "floor": (lambda x, at: 1 if math.floor(x - at) == 0 else 0, 1),
    "a peak in interp": (lambda x, at: np.interp(x, at + np.array([-3, 0, 3]), [0, 1, 0]), 3),
    "a plateau": (lambda x, at: np.interp(x, at + np.array([-2, -1, 1, 2]), [0, 1, 1, 0]), 3),
    "a tent": (lambda x, at: max(0, min(x - at + 1, at + 1 - x)), 1),
    "a cap": (lambda x, at: max(0, (x - at + 1) * (at + 1 - x)), 4 / 3),
    "two ramps": (lambda x, at: max(0, x - at + 1) * max(0, at + 1 - x), 4 / 3),
    "a bell": (lambda x, at: math.exp(-(((x - at) / 0.5) ** 2)), 0.5 * math.sqrt(math.pi)),
    "two sigmoids": (lambda x, at: expit(20 * (x - at + 1)) - expit(20 * (x - at - 1)), 2),
}


class Windows(Fish):
    """It grows by 1 a day and has constant rates, so nothing else keeps its steps short."""

    season_length: float = cohorts.parameter(365)
    middle: float = cohorts.parameter(0)
    by_day: bool = cohorts.parameter(True)

    def growth(self, fish, lake):
        return 1

    def mortality(self, fish, lake):
        x = lake.day if self.by_day else fish.length - 20
        return 0.1 * self.window(x, self.middle)


@pytest.mark.parametrize("by_day", [True, False], ids=["of time", "of size"])
@pytest.mark.parametrize("name", WINDOWS)
def test_a_window_is_seen_wherever_it_lies(name, by_day):
    window, integral = WINDOWS[name]
    kind = type("Model", (Windows,), {"window": staticmethod(window)})
    for middle in np.random.default_rng(1).uniform(10, 355, 12):
        survivors = left(kind(middle=middle, by_day=by_day))
        assert survivors == pytest.approx(math.exp(-0.1 * integral), rel=1e-4)
    plain = left(kind(middle=middle, by_day=by_day), method=MovingCohorts(compiled=False))
    assert plain == pytest.approx(math.exp(-0.1 * integral), rel=1e-4)


def test_every_weekend_counts():
    model = with_mortality(lambda m, f, lake: 0.02 if lake.day % 7 >= 5 else 0)
    assert left(model) == pytest.approx(math.exp(-0.02 * 34))


def test_a_table_of_days_is_read_on_each():
    daily = np.random.default_rng(0).uniform(0, 0.01, 121)
    model = with_mortality(lambda m, f, lake: daily[int(lake.day)] * f.length / f.length)
    assert left(model) == pytest.approx(math.exp(-daily[:120].sum()))


def test_every_crest_of_a_quick_cycle_counts():
    def crest(length):
        return max(0, math.sin(2 * math.pi * length) - 0.9)

    class Rhythmic(Windows):
        def mortality(self, fish, lake):
            return crest(fish.length)

    each = quad(crest, 0.15, 0.35, points=[math.asin(0.9) / 2 / math.pi])[0]
    assert left(Rhythmic()) == pytest.approx(math.exp(-365 * each), rel=1e-3)


def test_the_calendar_can_be_asked():
    def mortality(model, fish, lake):
        return 0.01 if (date(2001, 4, 1) + timedelta(days=int(lake.day))).month == 5 else 0

    assert left(with_mortality(mortality)) == pytest.approx(math.exp(-0.31))


class Summer(Windows):
    limit: float = cohorts.parameter(18)

    def mortality(self, fish, lake):
        temperature = 12 - 8 * np.cos(2 * np.pi * lake.day / 365)
        return 0.02 if temperature > self.limit else 0


@pytest.mark.parametrize("limit", [18, 19, 19.99, 19.9999])
def test_a_hot_spell_counts_in_every_year(limit):
    days = 365 * math.acos((limit - 12) / 8) / math.pi  # from 84 down to 0.6
    numbers = cohorts.simulate(Summer(limit=limit), 12).abundance.values
    assert numbers[1:] / numbers[:-1] == pytest.approx(math.exp(-0.02 * days), rel=1e-6)


def test_a_window_between_two_cohorts_is_seen():
    class Passing(Windows):
        def start(self):
            return cohorts.State(
                cohorts.Cohorts(number=[1, 1], length=[self.middle, 0], age=[9, 1])
            )

        def growth(self, fish, lake):
            return 1 if fish.age < 5 else 0

        def mortality(self, fish, lake):
            return lake.total(lambda x: 0.1 * (0.5 < x.length - fish.length < 2) * (x.age > 5))

    for middle in (51.3, 170.9, 333.3):
        assert left(Passing(middle=middle)) == pytest.approx(1 + math.exp(-0.15), rel=1e-4)


def test_the_longest_step_makes_sure_of_what_lasts_half_of_it():
    def spike(x):
        return (x / 60) ** 3000 / (1 + (x / 60) ** 6000) if x < 70 else 0

    model = with_mortality(lambda m, f, lake: spike(lake.day))
    right = math.exp(-quad(spike, 59, 61, points=[60])[0])
    assert left(model, method=MovingCohorts(longest_step=0.1)) == pytest.approx(right, rel=1e-5)


class Aged(Fish):
    season_length: float = cohorts.parameter(1)
    fecundity = None

    def mortality(self, fish, lake):
        return 0.5

    def birth_rate(self, fish, lake):
        return 2.0 if fish.age >= 1 else 0


def test_those_born_in_a_flow_come_of_age_on_time():
    rate = brentq(lambda r: 2 * math.exp(-(r + 0.5)) - (r + 0.5), 0, 1)  # Euler and Lotka's
    numbers = cohorts.simulate(Aged(), 25).abundance.values
    assert math.log(numbers[-1] / numbers[-2]) == pytest.approx(rate, rel=1e-3)


@pytest.mark.filterwarnings("ignore:The result is coarse")
@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("rate", ["birth_rate", "mortality"])
def test_a_rate_that_is_negative_only_in_mid_season_is_warned_of(rate, compiled):
    model = type("Model", (Aged,), {rate: lambda m, f, lake: 1 - 5 * lake.day * (1 - lake.day)})
    method = MovingCohorts(compiled=compiled, cohorts_per_year=2)
    with pytest.warns(cohorts.CohortsWarning, match=rf"{rate} is -.* at time 0\.2"):
        cohorts.simulate(model(), 1, method=method)


def test_a_tent_of_four_hours_is_as_exact_as_any_rate():
    kind = type(
        "Model",
        (Windows,),
        {"window": staticmethod(lambda x, at: max(0, min(12 * (x - at) + 1, 12 * (at - x) + 1)))},
    )
    for middle in np.random.default_rng(2).uniform(10, 355, 30):
        assert -math.log(left(kind(middle=middle))) == pytest.approx(0.1 / 12, rel=1e-5)


def test_a_kink_that_is_passed_without_end_does_not_hold_up_the_run():
    """The two sides differ by rounding alone."""
    model = with_mortality(
        lambda m, f, lake: 0.01 + max(0, f.length**1.5 - f.length * f.length**0.5)
    )
    assert left(model, method=MovingCohorts(max_steps=5000)) == pytest.approx(math.exp(-1.2))
