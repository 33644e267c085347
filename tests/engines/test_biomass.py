"""Runs of biomass models, against closed forms and `solve_ivp`."""

import math
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import cohorts
from cohorts import ModelError, ParameterError, State, environment, simulate
from tests.biomass import PreyAndPredator, Schaefer, prey_and_predator_rates

SCENARIO = runpy.run_path(str(Path(__file__).parents[2] / "scenarios" / "stage_biomass.py"))


def logistic(exposure, start=100, capacity=1000):
    """`exposure` is the integral of the growth rate over time."""
    return capacity / (1 + (capacity / start - 1) * np.exp(-exposure))


class Culled(Schaefer):
    def event(self, state, year):
        return state.replace(stock=state.stock / 2)


class Delayed(Schaefer):
    def renewal(self, lake):
        return super().renewal(lake) * (lake.time > 2.5)


class LotkaVolterra(PreyAndPredator):
    def renewal(self, lake):
        return {
            "prey": lake.prey * (1 - lake.predator),
            "predator": lake.predator * (lake.prey - 1),
        }


@pytest.mark.parametrize("compiled", [True, False])
def test_logistic_growth_also_between_censuses(compiled):
    method = cohorts.MovingCohorts(compiled=compiled)
    run = simulate(Schaefer(season_length=3), 2, samples_per_year=4, method=method)
    assert run.stock.values == pytest.approx(logistic(0.4 * 3 * run.time.values), rel=1e-6)
    assert set(run.data_vars) == {"stock"}


def test_a_cycle_is_that_of_solve_ivp():
    run = simulate(PreyAndPredator(capacity=4), 50, rtol=1e-10)
    exact = solve_ivp(
        prey_and_predator_rates, (0, 50), [1, 0.3], "DOP853", run.time, rtol=1e-12, atol=1e-14
    )
    assert np.array([run.prey, run.predator]) == pytest.approx(exact.y, rel=1e-7)


def test_lotka_and_volterras_invariant_is_kept_through_troughs_of_1e_minus_25():
    run = simulate(LotkaVolterra(), 300, initial=State(prey=60, predator=1), samples_per_year=10)
    invariant = run.prey + run.predator - np.log(run.prey * run.predator)
    assert run.prey.min() < 1e-24
    assert invariant.values == pytest.approx(invariant.values[0], rel=1e-4)


def test_short_spells_of_the_day_and_a_change_at_a_time_are_not_missed():
    class Spells(Schaefer):
        def renewal(self, lake):
            return super().renewal(lake) * (lake.day % 0.25 < 1e-4) * 1000

    assert simulate(Spells(), 1).stock[-1] == pytest.approx(logistic(0.4 * 0.4), rel=1e-6)
    assert simulate(Delayed(), 4).stock[-1] == pytest.approx(logistic(0.4 * 1.5), rel=1e-6)


def test_an_event_on_a_day_of_the_season():
    class Halved(Schaefer):
        @cohorts.on_days(0.25)
        def cull(self, state):
            return state.replace(stock=state.stock / 2)

    expected = logistic(0.3, logistic(0.1) / 2)
    assert simulate(Halved(), 1).stock[-1] == pytest.approx(expected, rel=1e-6)
    after_cull = 1000 * (math.e / 2 - 1) / (math.e - 1)
    found = cohorts.equilibrium(Halved(growth=1)).stock
    assert found == pytest.approx(logistic(0.75, after_cull), rel=1e-7)


def test_an_event_comes_before_the_census():
    expected = logistic(0.4, logistic(0.4) / 2) / 2
    assert simulate(Culled(), 2).stock[-1] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("growth", "exposure"),
    [([0.1, 0.7, 0], 0.8), (pd.Series([0, 1, 0, 3, 0], [0, 0.5, 1, 1.5, 2]), 2)],
    ids=["yearly", "seasonal"],
)
def test_forcing(growth, exposure):
    run = simulate(Schaefer(), 2, forcing={"growth": growth})
    assert run.stock[-1] == pytest.approx(logistic(exposure), rel=1e-6)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (PreyAndPredator(capacity=4), {"samples_per_year": 3}),
        (Schaefer(harvest_quota=10), {}),
        (Schaefer(harvest_mortality=0.1), {"samples_per_year": 2}),
        (Culled(), {}),
        (Delayed(), {}),
        (Schaefer(), {"forcing": {"growth": cohorts.LogNormal(0.4, 0.5)}, "seed": 1}),
    ],
)
def test_a_run_that_goes_on_from_a_file_is_the_unbroken_one(model, options, tmp_path):
    cohorts.save(simulate(model, 2, **options), tmp_path / "run.nc")
    later = simulate(model, 4, initial=cohorts.load(tmp_path / "run.nc"), **options)
    xr.testing.assert_equal(later, simulate(model, 6, **options).sel(time=slice(2, None)))


def test_the_catch_of_a_fishing_mortality_is_the_integral_of_the_stock():
    run = simulate(Schaefer(harvest_mortality=0.2, season_length=2), 1)
    end = logistic(0.3 * 2, capacity=750)  # F per unit of time is 0.1
    integral = (0.3 * 2 - math.log(end / 100)) * 1000 / 0.4
    assert run.stock[1] == pytest.approx(end, rel=1e-6)
    assert run.catch_biomass.values == pytest.approx([np.nan, 0.1 * integral], 1e-6, nan_ok=True)
    assert run.catch_biomass.units == "t"


def test_a_pulse_takes_each_variable_by_its_selectivity():
    gear = {"harvest_selectivity": {"predator": 1, "prey": 0.2}}
    left = simulate(PreyAndPredator(), 1, initial=State(prey=0.9, predator=0.15))
    for harvest in ({"harvest_rate": 0.5}, {"harvest_quota": 0.25}):
        run = simulate(PreyAndPredator(**harvest, **gear), 1)
        assert run.catch_biomass[1] == pytest.approx(0.25)
        assert run.prey[1] == pytest.approx(left.prey[1].item())
    assert run.exploitation_rate[1] == pytest.approx(0.5)


def test_a_quota_that_cannot_be_met_is_warned_of():
    with pytest.warns(cohorts.CohortsWarning, match="could not be met"):
        run = simulate(Schaefer(harvest_quota=130, harvest_max_rate=0.6), 1)
    assert [run.catch_biomass[1], run.quota_shortfall[1]] == pytest.approx([60, 70])


def test_a_summary_and_a_season_that_is_no_year():
    class Flask(Schaefer, yearly=False):
        @cohorts.summary()
        def fullness(self, lake):
            return lake.stock / self.capacity

    run = simulate(Flask(season_length=0.5), 4)
    assert run.fullness.values == pytest.approx(logistic(0.4 * np.arange(5) / 2) / 1000, rel=1e-6)
    assert run.elapsed[-1] == 2
    assert cohorts.equilibrium(Flask()).fullness == pytest.approx(1)
    assert cohorts.compare({"a": run, "b": run.isel(time=[0, 1])}).elapsed[-1] == 2
    with pytest.raises(ParameterError, match="differ in season_length"):
        cohorts.compare({"a": run, "b": simulate(Flask(), 4)})


def test_a_branch_that_is_reached_late_is_checked_against_plain_python():
    class Altered(Schaefer):
        def renewal(self, lake):
            if lake.stock < 200:
                return lake.stock / 10
            return 1 if type(lake.stock > 0) is bool and (lake.stock > 0) is True else 2

    with pytest.raises(ModelError, match=r"changed the meaning of Altered.renewal.*with stock"):
        simulate(Altered(), 20)


@pytest.mark.parametrize(
    ("model", "expected", "died_out"),
    [
        (PreyAndPredator(), "fixed point", ""),
        (PreyAndPredator(capacity=4), "cycle", ""),
        (PreyAndPredator(capacity=0.5), "fixed point", "predator"),
        (SCENARIO["Biomass"](deaths=2), "fixed point", "young grown"),
        (Schaefer(harvest_mortality=1), "extinct", "stock"),
    ],
)
def test_regimes(model, expected, died_out):
    run = simulate(model, 1000, until_settled=True)
    found = cohorts.regime(run)
    assert (found.regime, found.died_out) == (expected, died_out)
    assert run.settled_year < 1000


def test_a_period_is_that_of_small_cycles_unless_the_censuses_are_too_far_apart():
    start = State(prey=1.05, predator=1)
    found = cohorts.regime(simulate(LotkaVolterra(), 400, initial=start))
    assert found.period == pytest.approx(2 * math.pi, rel=1e-3)
    with pytest.warns(cohorts.CohortsWarning, match="too fast for the censuses"):
        found = cohorts.regime(simulate(LotkaVolterra(season_length=5), 400, initial=start))
    assert np.isnan(found.period)


def test_a_biomass_model_beside_its_size_structured_parent():
    models = {name: SCENARIO[name](deaths=0.7) for name in ("Biomass", "Sizes")}
    both = cohorts.compare({name: simulate(model, 40) for name, model in models.items()})
    assert both.summary.values.tolist() == ["resource", "young"]
    assert both.late_mean[:, 0].values == pytest.approx(both.late_mean[:, 1].values, rel=0.02)


def test_a_sweep_a_fit_and_a_risk():
    grid = cohorts.sweep(PreyAndPredator(), {"capacity": [0.5, 2]}, years=300, workers=1)
    assert grid.prey[:, -1].values == pytest.approx([0.5, 1], rel=1e-5)
    assert grid.died_out.values.tolist() == ["predator", ""]

    years = np.arange(20)
    index = cohorts.Observed(
        pd.Series(logistic(0.3 * years) * (1 + 1e-3 * np.sin(5 * years))), of="stock"
    )
    found = cohorts.fit(Schaefer(), [index], {"growth": (0.1, 1)}, workers=1)
    assert found.estimate.item() == pytest.approx(0.3, rel=2e-3)

    chance = {"forcing": {"growth": cohorts.Normal(0, 1)}, "seed": 1, "workers": 1}
    risk = cohorts.extinction_risk(
        Schaefer(), 1, threshold=logistic(-0.5), replicates=100, **chance
    )
    assert risk.risk[-1] == pytest.approx(0.3085, abs=3 * 0.046)
    with pytest.raises(ParameterError, match="which variable is counted"):
        cohorts.extinction_risk(
            PreyAndPredator(), 1, threshold=1, forcing={"capacity": cohorts.LogNormal(2, 0.1)}
        )


def test_the_numerical_error_is_the_true_one():
    found = cohorts.numerical_error(Schaefer(growth=2), 10, rtol=1e-4)
    exact = logistic(2 * np.arange(11))
    error = abs(found.stock[0] - exact).max() / exact.mean()
    assert found.early_error.item() == pytest.approx(error.item(), rel=0.1)


def test_each_variable_has_a_panel():
    model = PreyAndPredator(harvest_mortality=0.1, harvest_selectivity={"prey": 1})
    axes = cohorts.plots.overview(simulate(model, 5, samples_per_year=2))
    assert [ax.get_ylabel().split()[0] for ax in axes] == ["prey", "predator", "biomass"]
    bars = cohorts.plots.overview(cohorts.equilibrium(model))[0].patches
    assert [bar.get_width() for bar in bars] == pytest.approx([1, 0.8])


def test_a_subclass_with_one_more_variable_can_use_a_preset():
    class Pond(PreyAndPredator):
        presets = {"rich": cohorts.Preset("", {"capacity": 4}, State(prey=3, predator=2))}

    class Fouled(Pond):
        waste = environment()

        def start(self):
            return super().start().replace(waste=self.capacity)

        def renewal(self, lake):
            return super().renewal(lake) | {"waste": 1}

    run = simulate(Fouled.preset("rich").replace(capacity=5), 1)
    assert (run.prey[0], run.waste.values.tolist()) == (3, pytest.approx([5, 6]))


class Summing(Schaefer):
    def renewal(self, lake):
        return lake.total(lambda fish: 1)


class Misspelt(Schaefer):
    def event(self, state, year):
        return state.replace(stok=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate(Summing(), 1), "no individuals for lake.total"),
        (lambda: simulate(Misspelt(), 1), "Did you mean 'stock'"),
        (lambda: simulate(PreyAndPredator(), 1, initial=State(prey=1)), "lacks predator"),
        (lambda: simulate(PreyAndPredator(harvest_rate=0.1), 1), "which variables .* are caught"),
        (lambda: Schaefer(harvest_selectivity={"stok": 1}), "Did you mean 'stock'"),
        (lambda: Schaefer(harvest_selectivity={"stock": 2}), "<= 1"),
        (lambda: type("A", (Schaefer,), {"size": cohorts.individual_state()}), "no individuals"),
        (lambda: type("A", (cohorts.BiomassModel,), {})(), "has no variable"),
        (lambda: cohorts.demography(Schaefer()), "no individuals"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(cohorts.CohortsError, match=message):
        call()


@pytest.mark.parametrize("family", [cohorts.BiomassModel, cohorts.models.FoodWeb])
def test_biomass_has_no_fleets(family):
    with pytest.raises(cohorts.ModelError, match="Use harvest_mortality"):
        type("Netted", (family,), {"nets": cohorts.Fleet(mortality=0.1)})
