"""`simulate(..., replicates=n)` in every family, against plain runs of the same draws."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm, uniform

import cohorts
from cohorts import Individuals, LogNormal, MatrixModel, ParameterError, Resampled, State, simulate
from cohorts.core.replicates import PlainReplicates
from cohorts.engines import registry
from cohorts.models import FoodWeb
from cohorts.studies.inspecting.spread import spread_summary
from cohorts.studies.replicates.batches import Chance
from cohorts.studies.requests import checked_run
from tests.examples import Bertalanffy, Lake, Memoryless, Stock, slow

BREEDING = {"breeding": LogNormal(0.8, 0.3)}
PLANT = MatrixModel(survival=[[0.1, 0], [0.3, 0.6]], fertility=[[0, 1], [0, 0]], stages=["a", "b"])
YEARS = Resampled({"fertility": [[[0, 3], [0, 0]], np.zeros((2, 2))], "harvest_rate": [0, 0.1]})


def assert_plain(runs, model, replicates, **options):
    """Each of these replicates is the run that has its forced values as series."""
    names, censuses = runs.attrs["forced"].split(), runs.time % 1 == 0
    for k in replicates:
        own = runs.sel(replicate=k, drop=True)
        forcing = {name: own[name].values[censuses] for name in names}
        run = simulate(model, int(censuses.sum()) - 1, forcing=forcing, **options)
        xr.testing.assert_allclose(own, run[list(own)], rtol=1e-9)


def chance_of(model, years, forcing=None, method=None):
    return Chance(model, *checked_run(model, years, None, method, forcing=forcing, seed=1), True)


@pytest.mark.parametrize(
    ("model", "forcing", "expected", "options"),
    [
        (Stock(harvest_rate=0.1), BREEDING, {"abundance", "catch_number", "breeding"}, {}),
        (PLANT, YEARS, {"number", "catch_number", "fertility"}, {}),
        (Bertalanffy(), {"death_rate": uniform(0.5, 1)}, {"max_length"}, {"samples_per_year": 2}),
        slow(Lake(), {"pike_eggs": uniform(0.01, 0.02)}, {"abundance", "heron"}, {}),
        slow(FoodWeb(), {"harvest_mortality": uniform(0, 0.2)}, {"biomass", "fish_biomass"}, {}),
    ],
)
def test_each_replicate_is_the_plain_run_of_its_draws(model, forcing, expected, options):
    runs = simulate(model, 3, forcing=forcing, replicates=4, seed=1, **options)
    assert expected <= set(runs)
    assert all(x.dims[:2] == ("replicate", "time") for x in runs.values())
    assert_plain(runs, model, [1, 3], **options)
    first = simulate(model, 3, forcing=forcing, seed=1, **options)
    xr.testing.assert_equal(runs.sel(replicate=0, drop=True), first[list(runs)])
    fewer = simulate(model, 3, forcing=forcing, replicates=2, seed=1, **options)
    xr.testing.assert_allclose(fewer, runs.isel(replicate=[0, 1]), rtol=1e-12)


def test_individuals_have_the_mean_and_variance_of_their_fates():
    start = State(cohorts.Cohorts(number=[40], length=[4.5]))
    options = {"initial": start, "method": Individuals(area=1), "seed": 1}
    left = simulate(Memoryless(breeding=0), 1, replicates=60, workers=1, **options).abundance[:, 1]
    assert left.mean() == pytest.approx(20, abs=3 * math.sqrt(10 / 60))
    assert left.var() == pytest.approx(10, rel=3 * math.sqrt(2 / 60))


def test_a_start_and_a_lag_follow_the_draws():
    class Primed(Stock):
        last_breeding = cohorts.parameter(None, lag_of="breeding")

        def start(self):
            return State(cohorts.Cohorts(number=[100 * self.breeding], length=[4.5]))

        def survival(self):
            return 1 / (2 + self.last_breeding)

    runs = simulate(Primed(), 3, forcing=BREEDING, replicates=4, seed=1)
    np.testing.assert_allclose(runs.abundance[:, 0], 100 * runs.breeding[:, 0])
    np.testing.assert_array_equal(runs.last_breeding[:, 1:], runs.breeding[:, :-1])
    assert_plain(runs, Primed(), [2])


class Ordered(Memoryless):
    def check(self):
        if self.breeding > 0.5 and self.staying + self.breeding > 1.9:
            raise ValueError(f"{self.breeding:.2f} young are too many.")


class Opaque(Memoryless):
    def check(self):
        if math.log(np.sum([self.staying, self.breeding])) > math.log(1.9):
            raise ValueError("The young are too many.")


class Gapped(Memoryless):
    def check(self):
        if 0.9 < self.breeding < 1.1:
            raise ValueError("The young are too many.")


@pytest.mark.parametrize(
    ("model", "name", "is_refused", "why"),
    [
        (Memoryless(), "staying", lambda x: x > 1, "staying must be"),
        (Ordered(), "breeding", lambda x: x > 1.4, r"1\.\d\d young are too many"),
        (Opaque(), "breeding", lambda x: x > 1.4, "too many"),
        (Gapped(), "breeding", lambda x: (x > 0.9) & (x < 1.1), "too many"),
    ],
)
def test_a_value_that_is_not_allowed_is_refused_by_year_and_replicate(model, name, is_refused, why):
    draws = LogNormal(0.5, 0.3)
    free = simulate(Memoryless(), 2, forcing={"breeding": draws}, seed=1).breeding
    values = chance_of(model, 2, {name: draws}).drawn(range(60)).forced[name]
    assert name != "breeding" or (values[0] == free).all()
    replicate, year = np.argwhere(is_refused(values))[0]
    others = is_refused(values).any(axis=1).sum() - 1
    told = f"Replicate {replicate} is refused{f', and so are {others} others' * bool(others)}"
    with pytest.raises(ParameterError, match=f"{told}.* year {year}. .*{why}"):
        simulate(model, 2, forcing={name: draws}, replicates=60, seed=1)


def test_a_failure_names_its_replicate_and_year_and_keeps_those_before():
    class Frail(Memoryless):
        def survival(self):
            return self.breeding / 1.5

    values = chance_of(Frail(), 4, BREEDING).drawn(range(60)).forced["breeding"]
    replicate, year = np.argwhere(values > 1.5)[0]
    told = f"Replicate {replicate} failed. In year {year}: survival is 1"
    with pytest.raises(cohorts.SimulationError, match=told) as stop:
        simulate(Frail(), 4, forcing=BREEDING, replicates=60, seed=1, workers=1)
    assert stop.value.partial.sizes["replicate"] == replicate > 0
    assert stop.value.partial.attrs["status"] == "partial"


def test_ctrl_c_keeps_the_finished_replicates():
    class Stopped(Memoryless):
        def event(self, state, year):
            if self.breeding == whole.breeding[3, 1]:
                raise KeyboardInterrupt
            return state

    options = {"forcing": BREEDING, "replicates": 6, "seed": 1, "workers": 1}
    whole = simulate(Memoryless(), 2, **options)
    with pytest.raises(cohorts.Interrupted, match="after 3 of 6 replicates") as stop:
        simulate(Stopped(), 2, **options)
    xr.testing.assert_allclose(stop.value.partial, whole.isel(replicate=slice(3)))


def test_a_warning_is_given_once():
    options = {"forcing": {"harvest_quota": uniform(0, 700)}, "replicates": 20, "seed": 1}
    with pytest.warns(cohorts.CohortsWarning) as told:
        runs = simulate(Memoryless(breeding=0.4), 4, **options)
    short = (runs.quota_shortfall > 0).any("time").sum().item()
    assert len(told) == 1 < short < 20
    assert f"met in {short} of 20 replicates" in str(told[0].message)


@pytest.mark.parametrize("model", [Stock(harvest_rate=0.2), slow(Bertalanffy())])
def test_plain_replicates_pause_and_are_copied(model):
    name = "breeding" if isinstance(model, Stock) else "death_rate"
    chance = chance_of(model, 4, {name: uniform(0.5, 1)})
    shapes = {"abundance": (), "recruits": ()}
    assert_pausing(PlainReplicates(model, chance.request, shapes, registry.run), chance, name)


def assert_pausing(engine, chance, name):
    draws = chance.drawn(range(3))
    values = draws.forced[name]

    def plain(series):
        return simulate(chance.model, 4, forcing={name: series})

    engine.begin(draws)
    engine.advance(1)
    engine.advance(2)
    assert engine.series()["abundance"].shape == (3, 3)
    engine.copy(np.array([0, 0, 1]))
    engine.advance(4)
    for place, source in enumerate([0, 0, 1]):
        own, joined = plain(values[place]), plain([*values[source, :2], *values[place, 2:]])
        for summary, found in engine.series().items():
            np.testing.assert_allclose(found[place], [*own[summary][:3], *joined[summary][3:]])


@pytest.mark.slow
def test_workers_give_the_same():
    options = {"method": Individuals(area=1), "forcing": BREEDING, "replicates": 9, "seed": 1}
    there = simulate(Stock(), 3, workers=2, **options)
    xr.testing.assert_identical(there, simulate(Stock(), 3, workers=1, **options))


def test_their_summary_has_the_quantiles_of_each_species():
    counts = xr.DataArray(
        [[[k, 10 * k]] for k in range(101)], dims=("replicate", "time", "species")
    )
    runs = xr.Dataset({"abundance": counts.assign_attrs(units="1/L")}, {"species": ["a", "b"]})
    rows = [line.split() for line in spread_summary(runs).splitlines()[2:]]
    assert rows == [
        ["abundance,", "a", "50", "5", "95", "1/L"],
        ["abundance,", "b", "500", "50", "950", "1/L"],
    ]


def test_they_are_saved_and_drawn(tmp_path):
    runs = simulate(PLANT, 5, forcing=YEARS, replicates=7, seed=1)
    cohorts.save(runs, tmp_path / "runs.nc")
    xr.testing.assert_identical(cohorts.load(tmp_path / "runs.nc"), runs)
    cohorts.save(runs, tmp_path / "runs.csv")
    table = pd.read_csv(tmp_path / "runs.csv").set_index(["replicate", "time"])
    assert table.abundance[3, 4] == pytest.approx(runs.abundance[3, 4].item())
    ax = cohorts.plots.overview(runs)[0]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.median(runs.abundance, axis=0))
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(np.quantile(runs.abundance, 0.95, axis=0).max())


def test_a_model_may_have_a_parameter_named_replicate():
    class Numbered(Memoryless):
        replicate = cohorts.parameter(0)

    grid = cohorts.sweep(Numbered(), {"replicate": [1, 2]}, 2, workers=1)
    assert grid.abundance.dims == ("replicate", "time")
    assert simulate(Numbered(), 2, forcing=BREEDING, replicates=3).sizes["replicate"] == 3
    with pytest.raises(ParameterError, match="another name"):
        simulate(Numbered(), 2, forcing={"replicate": norm()}, replicates=3)


def test_tables_that_would_be_large_are_left_out(monkeypatch):
    monkeypatch.setattr("cohorts.studies.replicates.summaries._MOST_IN_TABLES", 1000)
    with pytest.warns(cohorts.CohortsWarning, match="has no fertility and number"):
        runs = simulate(PLANT, 5, forcing=YEARS, replicates=7, seed=1)
    assert set(runs.dims) == {"replicate", "time"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forcing": None}, "Nothing is random"),
        ({"replicates": 0}, "replicates must be from 1"),
        ({"replicates": 10**12}, "replicates of 3 years need about"),
        ({"replicates": None, "workers": 2}, "They are for replicates"),
        ({"workers": 0}, "workers must be"),
        ({"until_settled": True}, "until_settled does not apply"),
    ],
)
def test_a_bad_call_is_refused(options, message):
    with pytest.raises(ParameterError, match=message):
        simulate(PLANT, 3, **{"forcing": YEARS, "replicates": 2} | options)


def test_replicates_go_on_from_a_run_and_no_run_from_them():
    earlier = simulate(Stock(), 2)
    runs = simulate(Stock(), 3, initial=earlier, forcing=BREEDING, replicates=3, seed=1)
    assert_plain(runs, Stock(), [2], initial=earlier)
    with pytest.raises(ParameterError, match="result of replicates"):
        simulate(Stock(), 3, initial=runs.sel(replicate=1), forcing=BREEDING)
    with pytest.raises(ParameterError, match="one run"):
        cohorts.regime(runs)


def test_they_are_compared_replicate_by_replicate():
    options = {"forcing": BREEDING, "replicates": 5, "seed": 1}
    runs = {"closed": simulate(Stock(), 4, **options), "mean": simulate(Stock(), 4)}
    runs["open"] = simulate(Stock(harvest_rate=0.3), 3, **options)
    both = cohorts.compare(runs)
    assert both.abundance.dims == ("model", "replicate", "time")
    assert "catch_number" not in both
    np.testing.assert_array_equal(both.abundance.sel(model="open")[:, :4], runs["open"].abundance)
    np.testing.assert_array_equal(both.abundance.sel(model="mean")[3], runs["mean"].abundance)
    assert len(cohorts.plots.overview(both)[0].lines) == 3
