import numpy as np
import pytest
import xarray as xr

import cohorts
from cohorts.engines.stages.stage_run import StageRun
from cohorts.models import FoodWeb

MODEL = FoodWeb(web_seed=2)  # it loses nodes in most of its first years
STARVING = FoodWeb(max_consumption=0, life_history="unlinked")


@pytest.fixture(scope="module")
def run():
    return cohorts.simulate(MODEL, 12, samples_per_year=7)


def test_starving_animals_die_out_when_the_closed_form_says():
    run = cohorts.simulate(STARVING, 400, samples_per_year=4)
    animals = run.isel(node=run.kind != "autotroph")
    start, rate = animals.biomass[0], 100 * 0.1 * animals.metabolic_rate
    np.testing.assert_allclose(animals.extinction_time, np.log(start / 1e-6) / rate, rtol=1e-5)
    expected = np.exp(-animals.time * rate) * start
    np.testing.assert_allclose(animals.biomass, expected.where(expected > 1e-6, 0), rtol=1e-4)
    assert run.total_biomass[-1] == pytest.approx(540, rel=1e-5)


def test_samples_do_not_change_the_trajectory(run):
    xr.testing.assert_identical(run.isel(time=slice(None, None, 7)), cohorts.simulate(MODEL, 12))


@pytest.mark.parametrize("year", [0, 1, 5])
def test_going_on_from_any_census_of_a_file_is_exact(run, year, tmp_path):
    cohorts.save(run, tmp_path / "run.nc")
    stored = cohorts.load(tmp_path / "run.nc")
    xr.testing.assert_identical(stored, run)
    rest = cohorts.simulate(MODEL, 12 - year, initial=stored.sel(time=year), samples_per_year=7)
    assert (run.extinction_time > year).any()
    xr.testing.assert_equal(rest, run.sel(time=slice(year, None)))


def test_pauses_do_not_change_the_trajectory(run, monkeypatch):
    monkeypatch.setattr("cohorts.core.run.Pace._MOST", 1)  # after every step
    again = cohorts.simulate(MODEL, 2, samples_per_year=7)
    xr.testing.assert_equal(again.biomass, run.biomass.sel(time=slice(2)))


def test_the_transfer_empties_and_refills_a_stage():
    model = FoodWeb(max_consumption=0, maintenance_fraction=0, advance_fraction=1)
    start = cohorts.State(biomass=np.arange(39) == 38)  # the adults of the last fish alone
    run = cohorts.simulate(model, 3, initial=start).isel(node=slice(35, None))
    np.testing.assert_array_equal(run.biomass, np.eye(4)[[3, 3, 0, 1]])
    np.testing.assert_array_equal(run.extinction_time, [2, np.nan, 0, 1])


def test_an_empty_web_is_a_result():
    run = cohorts.simulate(MODEL, 3, initial=cohorts.State(biomass=0), samples_per_year=2)
    assert list(run.total_biomass) == [0] * 7


def test_a_run_that_gives_up_names_its_year_and_node():
    with pytest.raises(cohorts.SimulationError, match=r"In year 0.*5 steps.*biomass of '") as stop:
        cohorts.simulate(MODEL, 3, method=cohorts.Stages(max_steps=5))
    assert list(stop.value.partial.time) == [0]
    start = cohorts.State(biomass=np.where(np.arange(39) == 0, 1e200, 1))
    with pytest.raises(cohorts.SimulationError, match=r"'species 1' \(at 1e\+200\) has a rate"):
        cohorts.simulate(MODEL, 3, initial=start)


def test_a_partial_result_knows_nothing_of_the_unfinished_year(monkeypatch):
    advance, whole = StageRun.advance, cohorts.simulate(MODEL, 2)

    def until_a_node_dies_in_year_2(run):
        advance(run)
        if (run._community.empty_since > 2).any():
            raise KeyboardInterrupt

    monkeypatch.setattr("cohorts.core.run.Pace._MOST", 1)
    monkeypatch.setattr(StageRun, "advance", until_a_node_dies_in_year_2)
    with pytest.raises(cohorts.Interrupted) as stop:
        cohorts.simulate(MODEL, 5)
    xr.testing.assert_equal(stop.value.partial, whole)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"years": 10**12}, "GB of memory"),
        ({"initial": cohorts.State(biomass=[1, 2])}, "each of the 39 nodes"),
        ({"initial": cohorts.State(biomass=-1)}, "'species 1' has -1"),
        ({"initial": cohorts.State(resource=1)}, "does not take"),
        ({"initial": cohorts.State(cohorts.Cohorts(number=[1]))}, "nodes, not cohorts"),
        ({"method": cohorts.MovingCohorts()}, "cohorts.Stages"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        cohorts.simulate(MODEL, **{"years": 1} | options)


def test_a_start_that_does_not_belong_to_the_model(run, giants):
    with pytest.raises(cohorts.ParameterError, match="no single biomass for each node"):
        cohorts.simulate(MODEL, 1, initial=giants)
    with pytest.raises(cohorts.ParameterError, match=r"other nodes.*'fish 1 stage 3'"):
        cohorts.simulate(MODEL.replace(n_stages=3), 1, initial=run)
    with pytest.warns(cohorts.CohortsWarning, match="a web with other links"):
        cohorts.simulate(MODEL.replace(web_seed=3), 1, initial=run)
    with pytest.warns(cohorts.CohortsWarning, match="no more than extinction_threshold") as caught:
        cohorts.simulate(MODEL, 1, initial=cohorts.State(biomass=1e-7))
    assert caught[0].filename == __file__
