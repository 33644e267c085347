"""A fit as a study: its result, its workers and its store. And what it recovers of known models."""

import os

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import cohorts
from cohorts import CohortsWarning, FileError, Interrupted, Observed, ObservedSizes, ParameterError
from cohorts.models import Perch, PikeCannibalism
from tests.clusters import local_client
from tests.examples import Bertalanffy
from tests.fitted_models import WIDE, Bream, Line, Y, samples_of, seen, straight


def fit(analysis=straight, **options):
    call = {"observations": seen(Y), "parameters": WIDE, "seed": 1, "starts": 3, "draws": 100}
    return cohorts.fit(Line(), analysis=analysis, **call | options)


def counting(model):
    """In the environment, which a store does not take for a part of the analysis."""
    os.environ["FIT_CALLS"] = calls = str(int(os.environ["FIT_CALLS"]) + 1)
    if calls == os.environ["FIT_STOP"]:
        raise KeyboardInterrupt
    return straight(model).assign(y=lambda x: x.y + float(os.environ["FIT_SHIFT"]))


@pytest.fixture
def stop_at(monkeypatch):
    def setting(calls, shift=0):
        for name, value in [("CALLS", 0), ("STOP", calls), ("SHIFT", shift)]:
            monkeypatch.setenv(f"FIT_{name}", str(value))

    return setting


def test_the_result_is_labelled_and_can_be_saved(tmp_path):
    result = fit(intervals="profile")
    assert all({"units", "long_name"} <= x.attrs.keys() for x in result.variables.values())
    assert result.unit.values.tolist() == ["g", "1"]
    for name in ("fit.nc", "fit.csv"):
        cohorts.save(result, tmp_path / name)
    xr.testing.assert_identical(cohorts.load(tmp_path / "fit.nc"), result)
    table = pd.read_csv(tmp_path / "fit.csv", index_col="parameter")
    assert table.upper.to_dict() == approx(result.upper.to_series().to_dict())


def test_a_seed_that_was_drawn_repeats_the_fit():
    result = fit(seed=None)
    xr.testing.assert_identical(result, fit(seed=result.attrs["seed"]))


def test_workers_give_what_this_process_gives():
    xr.testing.assert_identical(*(fit(workers=n) for n in (2, 1)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_cluster_gives_what_this_process_gives():
    index = noisy(Bream(), 12, "abundance")
    call = {"parameters": {"natural_survival": (0.4, 0.9)}, "seed": 1, "starts": 3}
    with local_client() as client:
        there = cohorts.fit(Bream(), index, client=client, **call)
    xr.testing.assert_allclose(there, cohorts.fit(Bream(), index, **call))


def test_ctrl_c_keeps_the_best_so_far_and_a_store_goes_on(stop_at, tmp_path):
    stop_at(None)
    whole, calls = fit(counting), int(os.environ["FIT_CALLS"])
    stop_at(calls // 2)
    with pytest.raises(Interrupted) as stop:
        fit(counting, store=tmp_path / "steps")
    best = stop.value.partial
    assert best.attrs["status"] == "partial"
    assert best.estimate.values == approx(whole.estimate.values, abs=1e-3)
    assert best.lower.isnull().all() and best.draws.isnull().all()
    stop_at(None)
    xr.testing.assert_identical(fit(counting, store=tmp_path / "steps"), whole)
    assert int(os.environ["FIT_CALLS"]) < 0.8 * calls


def test_ctrl_c_before_any_step_is_done_leaves_no_estimates(stop_at):
    stop_at(3)  # two calls try the analysis out
    with pytest.raises(Interrupted) as stop:
        fit(counting)
    assert stop.value.partial is None


def test_a_store_serves_for_other_intervals_but_for_no_other_fit(stop_at, tmp_path):
    store = tmp_path / "steps"
    stop_at(None)
    fit(counting, store=store)
    xr.testing.assert_identical(
        *(fit(counting, store=x, intervals="profile") for x in (store, None))
    )
    xr.testing.assert_identical(*(fit(counting, store=x, draws=7) for x in (store, None)))
    with pytest.raises(FileError, match="a fit that differs in: the observations"):
        fit(counting, store=store, observations=seen(Y + 1))
    with pytest.raises(FileError, match="differs in: the bounds"):
        fit(counting, store=store, parameters=WIDE | {"a": (-9, 9)})
    with pytest.raises(FileError, match="store of a fit"):
        cohorts.load(store)
    with pytest.raises(FileError, match="store of a fit"):
        cohorts.sweep(Line(), {"a": [1]}, analysis=straight, store=store)
    stop_at(None, shift=1)
    with pytest.raises(FileError, match="Something that the model or the analysis reads"):
        fit(counting, store=store)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"intervals": "profiles"}, "Did you mean 'profile'"),
        ({"intervals": "bootstrap", "draws": 10}, "draws must be from 100"),
        ({"starts": 0}, "starts must be from 1"),
        ({"store": "steps", "seed": None}, "Give a seed"),
        ({"observations": seen(Y[:2])}, "2 observed values cannot determine 3"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ParameterError, match=message):
        fit(**options)


def test_the_error_of_an_estimate_falls_with_rtol():
    years = pd.Index([1, 2, 3], name="year")
    lengths = pd.Series(100 - 90 * np.exp(-4.0 * years), years)
    observed = Observed(lengths, "max_length", error="normal", sd=0.1)

    def error(rtol):
        bounds, options = {"growth_rate": (2, 6)}, {"seed": 1, "starts": 1, "draws": 2}
        result = cohorts.fit(Bertalanffy(eggs=0), observed, bounds, rtol=rtol, **options)
        assert result.attrs["rtol"] == rtol
        return abs(result.estimate.item() - 4)

    assert error(1e-11) < 1e-8 < error(1e-3)


def noisy(model, years, *names):
    """Of the model's own run, with lognormal errors of 10%."""
    run, rng = cohorts.simulate(model, years), np.random.default_rng(1)
    return [Observed(run[name][1:] * rng.lognormal(0, 0.1, years), name) for name in names]


def assert_recovered(result, truth):
    own = result.sel(parameter=[*truth])
    assert (abs(own.estimate - [*truth.values()]) < 3 * own.standard_error).all()
    assert (own.upper / own.lower < 1.5).all()


def test_catches_an_index_and_lengths_give_a_stock_and_a_forecast():
    truth, rng = {"recruitment": 1500, "growth_rate": 0.2}, np.random.default_rng(1)
    model, start = Bream(harvest_min_size=25), cohorts.simulate(Bream(**truth), 60)
    forcing = {"harvest_quota": pd.Series(np.linspace(50, 200, 15), range(2000, 2015))}
    run = cohorts.simulate(model.replace(**truth), 15, initial=start, forcing=forcing)
    index = pd.Series(
        0.01 * run.total_biomass * rng.lognormal(0, 0.05, 16), run.calendar_year.values, name="cpue"
    )
    lengths = samples_of(run.isel(time=[5, 10, 15]), "catch_by_size", 300, rng, 2000 - 61)
    observations = [
        Observed(index, "total_biomass", scale=True),
        ObservedSizes(lengths, "catch_by_size"),
    ]

    def unfished(model):
        return cohorts.simulate(model, 60)

    bounds = {"recruitment": (500, 5000), "growth_rate": (0.1, 0.4)}
    result = cohorts.fit(
        model, observations, bounds, initial=unfished, forcing=forcing, seed=1, starts=1, draws=3
    )
    assert_recovered(result, truth)
    assert abs(result.cpue_scale - 0.01) < 3 * result.cpue_scale_se
    ahead = cohorts.sweep(Bream(), result.draws.to_pandas(), years=1)
    assert ahead.recruitment.values.tolist() == result.draws.values[:, 0].tolist()


@pytest.mark.slow
def test_pike_recovers_its_parameters_but_for_two_that_only_multiply():
    truth, pike = (
        {"max_survival": 0.8, "cannibalism_intensity": 0.012},
        PikeCannibalism(mesh_size=125),
    )
    bounds = {"max_survival": (0.5, 0.95), "cannibalism_intensity": (0.003, 0.03)}
    bounds |= {"egg_fraction": (0.3, 3), "fecundity_coefficient": (0.03, 0.3)}
    data = noisy(pike.replace(**truth), 36, "abundance", "recruits")
    with pytest.warns(CohortsWarning, match="egg_fraction and fecundity_coefficient apart"):
        result = cohorts.fit(pike, data, bounds, seed=1, starts=2)
    assert_recovered(result, truth)
    assert result.lower[2:].isnull().all()


def test_perch_recovers_its_parameters():
    truth, perch = {"background_mortality": 0.011, "voracity": 230}, Perch.preset("fixed_point")
    data = noisy(perch.replace(**truth), 12, "abundance", "total_biomass")
    bounds = {"background_mortality": (0.005, 0.02), "voracity": (50, 800)}
    assert_recovered(cohorts.fit(perch, data, bounds, seed=1, starts=4), truth)


def test_the_abundance_of_cycling_perch_does_not_determine_their_voracity():
    perch = Perch.preset("dwarfs_giants")
    data = noisy(perch, 10, "abundance")
    with pytest.warns(CohortsWarning, match="voracity"):
        result = cohorts.fit(perch, data, {"voracity": (260, 600)}, seed=1, starts=2)
    assert result.upper.isnull()


@pytest.mark.slow
def test_the_best_of_the_many_optima_of_cycling_perch_is_found():
    perch = Perch.preset("dwarfs_giants")
    data, bounds = noisy(perch, 40, "abundance"), {"background_mortality": (0.005, 0.015)}
    result = cohorts.fit(perch.replace(background_mortality=0.006), data, bounds, seed=1)
    assert_recovered(result, {"background_mortality": 0.01})
    assert result.start_negative_log_likelihood.max() > result.negative_log_likelihood + 50
