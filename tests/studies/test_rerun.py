"""Reading a model once for many runs must give what reading it for each gives."""

import numpy as np
import pytest
import xarray as xr

import cohorts
from cohorts.engines.moving import compiled_rates
from cohorts.models import FoodWeb, Perch, PikeCannibalism
from cohorts.studies.rerun import Rerun
from tests.fitted_models import Decay

SURROUNDINGS = {"warmth": 1.0}


class WarmDecay(Decay):
    """Numbers fall as exp(-warmth * risk * stages * t)."""

    risk = cohorts.parameter(0.1)
    stages: int = cohorts.parameter(1)

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=[1 / self.risk], length=[2], age=[1]))

    def mortality(self, fish, lake):
        return SURROUNDINGS["warmth"] * sum(self.risk for _ in range(self.stages))


@pytest.fixture
def readings(monkeypatch):
    read, trace = [], compiled_rates.trace_model
    monkeypatch.setattr(compiled_rates, "trace_model", lambda *x: read.append(x[0]) or trace(*x))
    return read


@pytest.mark.filterwarnings("ignore:The result is coarse")
@pytest.mark.parametrize(
    ("model", "name", "values", "options"),
    [
        (Perch.preset("four_year"), "voracity", [700, 0, 400], {"samples_per_year": 3}),
        (Perch(harvest_rate=0.1), "birth_mass", [0.001, 0.002], {"rtol": 1e-5}),
        (Perch(), "birth_mass", [0.001, 0.002], {"forcing": {"voracity": [0, 50, 90, 20]}}),
        (Perch(harvest_mortality=1), "extinction_density", [1e-12, 1e-9, 1e-30, 1e-12], {}),
        (Perch(harvest_quota=0), "birth_mass_cv", [0, 0.2, 0], {}),
        (WarmDecay(), "risk", [0.1, 50, 0.2], {}),
        (PikeCannibalism(), "growth_coefficient", [0.2, 0.25], {}),
        (FoodWeb(), "carrying_capacity", [400, 600], {}),
    ],
)
def test_a_rerun_equals_a_simulation_to_the_last_bit(model, name, values, options):
    rerun = Rerun(model, (name,), 4, **options)
    for value in values:
        run = cohorts.simulate(model.replace(**{name: value}), 4, **options)
        series = rerun({name: value})
        assert "time" in series
        assert {"abundance", "total_biomass"} & series.keys()
        for variable, found in series.items():
            np.testing.assert_array_equal(found, run[variable])


def test_a_model_is_read_once_for_a_study(readings):
    rerun = Rerun(Perch(), ("voracity",), 1)
    for voracity in (0, 100, 200):
        rerun({"voracity": voracity})
    assert len(readings) == 1
    cohorts.sweep(Perch(), {"voracity": [0, 100, 200]}, 1, workers=1)
    assert len(readings) == 3  # the rehearsal, and the points


def test_a_parameter_that_shapes_the_equations_has_them_read_again():
    grid = cohorts.sweep(WarmDecay(), {"risk": [0.1, 0.2], "stages": [1, 3, 2]}, 2, workers=1)
    expected = np.exp(-2 * grid.risk * grid.stages) / grid.risk
    np.testing.assert_allclose(grid.abundance.sel(time=2), expected, rtol=1e-9)


def test_a_harvest_that_only_some_points_have_is_seen():
    grid = cohorts.sweep(WarmDecay(), {"harvest_rate": [None, 0.5]}, 1, workers=1)
    np.testing.assert_allclose(grid.abundance.sel(time=1), np.exp(-0.1) * np.array([10, 5]))


def test_an_analysis_may_change_what_the_model_reads(monkeypatch):
    def warm_and_cold(model):
        left = []
        for warmth in (1, 2):
            monkeypatch.setitem(SURROUNDINGS, "warmth", warmth)
            left.append(cohorts.simulate(model, 1).abundance.values[-1])
        return xr.Dataset({"left": ("warmth", left)})

    grid = cohorts.sweep(WarmDecay(), {"risk": [0.1, 0.2]}, analysis=warm_and_cold, workers=1)
    risk = np.array([[0.1], [0.2]])
    np.testing.assert_allclose(grid.left, np.exp(-risk * [1, 2]) / risk, rtol=1e-9)
