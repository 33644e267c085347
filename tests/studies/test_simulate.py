import json
import re
import signal
import threading
import time

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts import Cohorts, State
from cohorts.models import Perch
from tests.evolving import RickerStages
from tests.examples import Bertalanffy, Memoryless
from tests.fitted_models import WIDE, Line, Y, seen, straight

FISH = {"number": [3.2e-4], "irreversible_mass": [8.8], "reversible_mass": [6.5]}


def trimmed(run):
    return run.isel(cohort=slice(int(run.number.count("cohort").max())))


@given(st.sampled_from(list(Perch.presets)), st.integers(0, 12), st.sampled_from([1, 3]))
def test_going_on_equals_the_unbroken_run(preset, first, samples):
    model = Perch.preset(preset)
    whole = cohorts.simulate(model, 12, samples_per_year=samples, rtol=1e-5)
    start = cohorts.simulate(model, first, rtol=1e-5)
    rest = cohorts.simulate(model, 12 - first, initial=start, samples_per_year=samples)
    xr.testing.assert_equal(rest, trimmed(whole.sel(time=slice(first, None))))


def test_going_on_from_a_file_equals_the_unbroken_run(tmp_path):
    model = Perch(voracity=200, window_optimum=0.15, window_upper=0.42)  # irregular
    cohorts.save(cohorts.simulate(model, 50), tmp_path / "run.nc")
    rest = cohorts.simulate(model, 150, initial=cohorts.load(tmp_path / "run.nc"))
    xr.testing.assert_equal(rest, trimmed(cohorts.simulate(model, 200).sel(time=slice(50, None))))


@given(st.sampled_from(list(Perch.presets)), st.integers(2, 200))
def test_samples_leave_the_trajectory_alone(preset, samples):
    model = Perch.preset(preset)
    sampled = cohorts.simulate(model, 9, samples_per_year=samples)
    assert sampled.sizes["time"] == 9 * samples + 1
    xr.testing.assert_equal(
        sampled.isel(time=slice(None, None, samples)), cohorts.simulate(model, 9)
    )


@pytest.mark.parametrize("method", [None, cohorts.Individuals(volume=1e9)])
def test_pauses_leave_the_trajectory_alone(method, monkeypatch):
    options = {"samples_per_year": 7, "method": method, "seed": 1}
    whole = cohorts.simulate(Perch.preset("four_year"), 4, **options)
    monkeypatch.setattr("cohorts.core.run.Pace._MOST", 1)
    xr.testing.assert_equal(cohorts.simulate(Perch.preset("four_year"), 4, **options), whole)


def test_a_result_is_labelled_and_records_its_origin(giants):
    for variable in giants.variables.values():
        assert variable.attrs["units"]
        assert variable.attrs["long_name"]
    assert giants.total_biomass.units == "g/L"
    assert giants.mortality.units == "1/d"
    assert (
        Perch(**json.loads(giants.attrs["parameters"])).parameters
        == Perch.preset("dwarfs_giants").parameters
    )
    expected = {
        "model": "Perch",
        "preset": "dwarfs_giants",
        "method": "MovingCohorts",
        "rtol": 3e-7,
    }
    assert giants.attrs.items() >= (expected | {"cohorts_version": cohorts.__version__}).items()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"years": -1}, "years must be from 0"),
        ({"years": 2.5}, "years must be a whole number"),
        ({"years": np.nan}, "years must be a whole number"),
        ({"years": "10"}, "years must be a whole number"),
        ({"years": 10**12}, r"needs about [\d,.]+ GB of memory"),
        ({"samples_per_year": 10**12}, "GB of memory"),
        ({"samples_per_year": 0}, "samples_per_year must be from 1"),
        ({"rtol": 0}, "rtol must be from"),
        ({"rtol": np.nan}, "rtol must be from"),
        ({"method": "mesh"}, r"runs with method=cohorts.MovingCohorts\(\)"),
        ({"model": Perch}, r"write Perch\(\)"),
        ({"model": "perch"}, "Pass a model"),
        ({"initial": "run.nc"}, "A start is a cohorts.State"),
        ({"initial": xr.Dataset()}, "not a result"),
        ({"initial": State(Cohorts(**FISH))}, "lacks resource"),
        ({"initial": State(resource=1)}, "no cohorts"),
        ({"initial": State(Cohorts(**FISH), resorce=1)}, "Did you mean 'resource'"),
        ({"initial": State(Cohorts(**FISH), resource=-1)}, "resource must be >= 0"),
        ({"initial": State(Cohorts(**FISH), resource=[1, 2])}, "resource must be a single"),
        ({"initial": State(Cohorts(**FISH, age=0.5), resource=1)}, "whole years"),
        ({"initial": State(Cohorts(**FISH, age="old"), resource=1)}, "age must be numbers"),
        (
            {"initial": State(Cohorts(number=1, irreversible_mass=1), resource=1)},
            "lacks reversible_mass",
        ),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        cohorts.simulate(**{"model": Perch(), "years": 10} | options)


def test_a_run_goes_on_only_from_a_census_of_its_own_kind(giants):
    with pytest.raises(cohorts.ParameterError, match=r"run.sel\(time=2\)"):
        cohorts.simulate(Perch(), 1, initial=giants.sel(time=2.5))
    with pytest.raises(cohorts.ParameterError, match="no 'irreversible_mass'"):
        cohorts.simulate(Perch(), 1, initial=cohorts.simulate(Bertalanffy(), 1))


def test_ctrl_c_keeps_the_completed_years():
    model = Perch.preset("fixed_point")
    cohorts.simulate(model, 1)

    def press_once_it_runs():
        while signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            time.sleep(0.01)
        time.sleep(0.2)
        signal.raise_signal(signal.SIGINT)

    threading.Thread(target=press_once_it_runs, daemon=True).start()
    with pytest.raises(KeyboardInterrupt, match="of 50000 years") as caught:
        cohorts.simulate(model, 50_000)
    partial = caught.value.partial
    assert partial.attrs["status"] == "partial"
    xr.testing.assert_equal(partial, cohorts.simulate(model, partial.sizes["time"] - 1))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_progress_bar_is_silent_when_piped_unless_asked_for(capsys):
    cohorts.simulate(Perch(), 1)
    capsys.readouterr()
    cohorts.simulate(Perch.preset("fixed_point"), 3000)
    assert capsys.readouterr() == ("", "")
    cohorts.simulate(Perch(), 3, progress=True)
    assert "0/3" in capsys.readouterr().err


RANDOM = {"forcing": cohorts.Resampled({"breeding": [0.2, 1]}), "seed": 1}
STUDIES = {
    "simulate": (Memoryless(), 3, {}),
    "sweep": (Memoryless(), {"breeding": [0, 1]}, 3, {"workers": 1}),
    "numerical_error": (Memoryless(), 3, {}),
    "stochastic_growth_rate": (Memoryless(), 16, RANDOM),
    "extinction_risk": (Memoryless(), 3, {"threshold": 500, "replicates": 3} | RANDOM),
    "reference_points": (cohorts.MatrixModel(survival=[[0.5]], fertility=[[3]]), {}),
    "continuation": (RickerStages(), {"eggs": (9, 11)}, {"stability": False}),
    "invasion_fitness": (RickerStages(), {"effort": 1.2}, {}),
    "evolution": (RickerStages(), {"effort": (0.9, 1)}, {"points": 2}),
    "fit": (Line(), seen(Y), WIDE, {"analysis": straight, "seed": 1, "starts": 2, "draws": 2}),
}


@pytest.mark.filterwarnings("ignore:.*no peak")
@pytest.mark.parametrize("name", STUDIES)
def test_every_study_shows_a_progress_bar_if_asked(name, capsys):
    *arguments, options = STUDIES[name]
    getattr(cohorts, name)(*arguments, progress=True, **options)
    assert re.search(r"\[00:00.*\?[\w ]+/s\]", capsys.readouterr().err)


def test_regrouping_follows_each_year_class():
    start = State(Cohorts(number=[1, 3], length=[20, 60], age=2))
    run = cohorts.simulate(Bertalanffy(), 4, samples_per_year=3, initial=start)
    classes = cohorts.by_birth_year(run)
    young = classes.sel(birth_year=1).dropna("age", subset=["number"])
    np.testing.assert_allclose(young.age, np.arange(10) / 3, atol=1e-9)
    np.testing.assert_allclose(young.length, 100 - 90 * np.exp(-0.4 * young.age), rtol=1e-5)
    pooled = classes.sel(birth_year=-2, age=2)
    assert (pooled.number, pooled.length, pooled.time) == (4, 50, 0)
