"""Running a cohort model as plain Python."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

import cohorts
from cohorts.models import Perch
from tests.examples import Bertalanffy, Daphnia, Lake, slow

PLAIN = cohorts.MovingCohorts(compiled=False)


@pytest.mark.parametrize("model", [Lake(harvest_rate=0.2), slow(Daphnia())], ids=repr)
def test_it_gives_what_compiled_code_gives(model):
    plain = PLAIN.replace(cohorts_per_year=4) if isinstance(model, Daphnia) else PLAIN
    plain, compiled = (
        cohorts.simulate(model, 2, method=method, samples_per_year=3)
        for method in (plain, plain.replace(compiled=True))
    )
    xr.testing.assert_allclose(plain, compiled, rtol=1e-6)


@pytest.mark.slow
def test_a_shipped_model_with_one_function_replaced():
    class SmoothPerch(Perch):
        def window(self, length_ratio):
            return np.exp(-(np.log(length_ratio / self.window_optimum) ** 2) / 0.5)

    model = SmoothPerch.preset("four_year", season_length=0.5)
    plain, compiled = (cohorts.simulate(model, 1, method=x) for x in (PLAIN, None))
    xr.testing.assert_allclose(plain, compiled, rtol=1e-5)
    usual = cohorts.simulate(Perch.preset("four_year", season_length=0.5), 1)
    assert not np.allclose(usual.abundance, compiled.abundance, rtol=1e-3)


def growing_by(function):
    return type(
        "Debugged", (Bertalanffy,), {"growth": lambda _, fish, lake: function(fish, lake)}
    )()


def test_functions_see_numbers_and_may_call_anything():
    seen = []

    def growth(fish, lake):
        seen.append(f"{fish} {lake}")
        return brentq(lambda rate: rate**2 - float(fish.length), 0, 100, xtol=1e-13)

    with pytest.raises(cohorts.ModelError, match=r"compiled=False"):
        cohorts.simulate(growing_by(growth), 1)
    seen.clear()
    run = cohorts.simulate(growing_by(growth), 1, method=PLAIN)
    assert run.length[1, 0] == pytest.approx((10**0.5 + 0.5) ** 2)
    assert seen[0] == "<individual: age 0, length 10.0> <lake: day 0.0>"


@pytest.mark.parametrize("kind", [KeyError, ValueError])
def test_an_error_arrives_as_it_was_raised(kind):
    def growth(fish, lake):
        if lake.day > 0.5:
            raise kind("too late")
        return 1

    with pytest.raises(kind, match=r"too late'?\nIn year 0, .* into the season") as caught:
        cohorts.simulate(growing_by(growth), 1, method=PLAIN)
    assert caught.traceback[-1].name == "growth"


def test_a_trial_step_that_overshoots_is_only_shortened():
    overshot = []

    def growth(fish, lake):
        overshot.append(fish.length < 0)
        return -20 * math.sqrt(fish.length) ** 2

    run = cohorts.simulate(growing_by(growth), 2, method=PLAIN.replace(longest_step=1), rtol=1e-3)
    assert any(overshot)
    assert run.length[1, 0] == pytest.approx(10 * math.exp(-20), rel=0.05)


def test_what_is_returned_is_checked():
    with pytest.raises(cohorts.ModelError, match="growth: expected a single number"):
        cohorts.simulate(growing_by(lambda fish, lake: None), 1, method=PLAIN)
