"""A user's own summaries, and models whose season is no year."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.special import gamma

import cohorts
from cohorts import plots


class Stock(cohorts.CohortModel):
    """Length is age plus 1, and a tenth of the rate of death is lost in each unit of time."""

    limit = cohorts.parameter(2.5)
    length = cohorts.individual_state()

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=[100, 50], length=[1, 3], age=[0, 2]))

    def newborn(self):
        return 1.0

    def growth(self, fish, lake):
        return 1.0

    def mortality(self, fish, lake):
        return 1.0

    def fecundity(self, fish, lake):
        return 8 / (1 + lake.total(lambda other: 1) / 100)

    @cohorts.summary(unit="m", about="length of the small")
    def small(self, lake):
        return lake.total(lambda fish: fish.length if fish.length < self.limit else 0)


def small_in(run, limit=2.5):
    return (run.number * run.length.where(run.length < limit, 0)).sum("cohort")


@pytest.mark.parametrize("compiled", [True, False])
def test_a_summary_counts_everyone_at_every_sample(compiled):
    method = cohorts.MovingCohorts(compiled=compiled)
    run = cohorts.simulate(Stock(), 3, samples_per_year=3, method=method)
    np.testing.assert_allclose(run.small[:2], [100, 100 * math.exp(-1 / 3) * 4 / 3], 1e-6)
    np.testing.assert_allclose(run.small, small_in(run), 1e-13)
    assert run.small.attrs == {"units": "m", "long_name": "length of the small"}


def test_a_continued_run_has_the_very_same_summary():
    whole, half = cohorts.simulate(Stock(), 8), cohorts.simulate(Stock(), 4)
    assert (cohorts.simulate(Stock(), 4, initial=half).small == whole.small[4:]).all()


def test_a_summary_sees_forced_values():
    yearly = cohorts.simulate(Stock(), 4, forcing={"limit": [1.5, 2.5, 3.5, 9.5]})
    np.testing.assert_allclose(yearly.small, small_in(yearly, yearly.limit))
    course = {"limit": pd.Series({0: 1.1, 0.5: 4.2, 2: 2.2})}
    within = cohorts.simulate(Stock(), 2, forcing=course, samples_per_year=4)
    np.testing.assert_allclose(within.small, small_in(within, within.limit))


SUMMARIES = {
    "a sum over pairs": (
        lambda lake: lake.total(lambda a: lake.total(lambda b: abs(a.length - b.length))),
        lambda n, x, age: (np.outer(n, n) * abs(x - x[:, None])).sum(),
    ),
    "a table by age": (
        lambda lake: lake.total(lambda fish: [3, 5, 9][min(fish.age, 2)]),
        lambda n, x, age: n @ np.array([3, 5, 9])[np.minimum(age, 2)],
    ),
    "two comparisons": (
        lambda lake: lake.total(lambda fish: (fish.length > 1.5) + (fish.length > 2.5)),
        lambda n, x, age: n @ (x > 1.5) + n @ (x > 2.5),
    ),
    "what cannot be traced": (
        lambda lake: lake.total(lambda fish: gamma(fish.length)),
        lambda n, x, age: n @ gamma(x),
    ),
    "what tracing would change": (
        lambda lake: lake.total(lambda fish: fish.length * isinstance(fish.length, float)),
        lambda n, x, age: n @ x,
    ),
}


@pytest.mark.parametrize(("written", "expected"), SUMMARIES.values(), ids=SUMMARIES)
def test_a_summary_is_what_its_plain_python_gives(written, expected):
    class Mine(Stock):
        @cohorts.summary
        def mine(self, lake):
            return written(lake)

    run = cohorts.simulate(Mine(), 4)
    for year in range(5):
        census = run.sel(time=year).dropna("cohort", subset=["number"])
        ages = (year - census.birth_year.values).astype(int)
        assert census.mine == pytest.approx(
            expected(census.number.values, census.length.values, ages)
        )


def test_a_summary_without_a_value_is_nan_and_the_run_is_kept():
    class Mine(Stock):
        @cohorts.summary
        def log_giants(self, lake):
            return math.log(lake.total(lambda fish: fish.length > 4.5))

    with pytest.warns(cohorts.CohortsWarning, match="Mine.log_giants is NaN"):
        run = cohorts.simulate(Mine(), 2)
    np.testing.assert_allclose(run.log_giants, [np.nan, np.nan, math.log(50) - 2], 1e-6)


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (lambda lake: lake.total(lambda fish: fish.lenght), "Did you mean 'length'"),
        (lambda lake: {"a": 1, "b": 2}, "must return one number"),
    ],
)
def test_a_faulty_summary_is_refused(written, message):
    class Mine(Stock):
        @cohorts.summary
        def mine(self, lake):
            return written(lake)

    with pytest.raises(cohorts.ModelError, match=message):
        cohorts.simulate(Mine(), 1)


def test_studies_have_the_summary(tmp_path):
    steady = cohorts.equilibrium(Stock())
    assert steady.small == pytest.approx(small_in(steady).item())
    grid = cohorts.sweep(Stock(), {"limit": [1.5, 3.5]}, years=3, workers=1)
    np.testing.assert_allclose(grid.small, small_in(grid, grid.limit))
    run = cohorts.simulate(Stock(), 3)
    cohorts.save(run, tmp_path / "run.nc")
    axes = plots.overview(cohorts.load(tmp_path / "run.nc"))
    assert "length of the small (m)" in [ax.get_ylabel() for ax in axes]


class Fleas(cohorts.CohortModel, yearly=False):
    """At equilibrium the birth rate is that of death, so there are 100 in all."""

    season_length = cohorts.parameter(2.0, unit="day")
    limit = cohorts.parameter(2.5)
    mass = cohorts.individual_state(unit="mg")

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=[10], mass=[1]))

    def newborn(self):
        return 1.0

    def growth(self, flea, lake):
        return 1.0

    def mortality(self, flea, lake):
        return 0.5

    def birth_rate(self, flea, lake):
        return 1 / (1 + lake.total(lambda other: 1) / 100)

    @cohorts.summary(unit="mg")
    def juvenile_mass(self, lake):
        return lake.total(lambda flea: flea.mass * (flea.mass < self.limit))


def juvenile_mass(limit):
    return quad(lambda age: 50 * math.exp(-age / 2) * (1 + age), 0, limit - 1)[0]


def test_with_continuous_births_an_equilibrium_integrates_its_summaries():
    steady = cohorts.equilibrium(Fleas())
    assert steady.abundance == pytest.approx(100, rel=1e-7)
    assert steady.total_biomass == pytest.approx(300, rel=1e-7)
    assert steady.juvenile_mass == pytest.approx(juvenile_mass(2.5), rel=1e-7)
    branch = cohorts.continuation(Fleas(), {"limit": (2, 3)})
    np.testing.assert_allclose(
        branch.juvenile_mass, [*map(juvenile_mass, branch.limit.values)], 1e-6
    )


def test_a_summary_that_is_no_integral_is_summed_over_cohorts_with_a_warning():
    class Mine(Fleas):
        @cohorts.summary
        def factorials(self, lake):
            return lake.total(lambda flea: 1 / gamma(flea.mass))

    with pytest.warns(cohorts.CohortsWarning, match="cohorts are summed"):
        steady = cohorts.equilibrium(Mine())
    exact = quad(lambda age: 50 * math.exp(-age / 2) / gamma(1 + age), 0, 50)[0]
    assert steady.factorials == pytest.approx(exact, rel=1e-3)
    assert steady.juvenile_mass == pytest.approx(juvenile_mass(2.5), rel=1e-7)


def test_a_season_that_is_no_year_has_elapsed_time_and_counts_everyone():
    run = cohorts.simulate(Fleas(), 2, samples_per_year=2)
    np.testing.assert_array_equal(run.elapsed, [0, 1, 2, 3, 4])
    np.testing.assert_allclose(run.abundance, run.number.sum("cohort"))
    assert (run.elapsed.units, run.time.units) == ("day", "season")
    assert not any("year" in f"{x.long_name} {x.units}" for x in run.data_vars.values())
    assert plots.overview(run)[-1].get_xlabel() == "time (day)"
    slower = cohorts.simulate(Fleas(season_length=3), 2, initial=run)
    np.testing.assert_array_equal(slower.elapsed, [4, 7, 10])
    with pytest.raises(cohorts.ParameterError, match="cannot vary within a run"):
        cohorts.simulate(Fleas(), 3, forcing={"season_length": [1, 2, 4]})


def test_totals_and_sizes_are_drawn_over_elapsed_time():
    run = cohorts.simulate(Fleas(), 3)
    totals, sizes = plots.totals(run, "abundance"), plots.size_distribution(run)
    assert totals.get_xlabel() == sizes.get_xlabel() == "time (day)"
    np.testing.assert_array_equal(totals.lines[0].get_xdata(), [0, 2, 4, 6])
    cells = sizes.collections[0]
    np.testing.assert_array_equal(cells.get_coordinates()[0, :, 0], [-1, 1, 3, 5, 7])
    np.testing.assert_allclose(cells.get_array().sum(axis=0), 1)  # newborn count too


def test_a_life_is_measured_in_the_models_own_unit():
    few = cohorts.State(cohorts.Cohorts(number=[25], mass=[1]))
    found = cohorts.demography(Fleas(), initial=few)
    assert found.intrinsic_rate == pytest.approx(1 / 1.25 - 0.5)
    assert found.population_growth_rate == pytest.approx(math.exp(2 * 0.3))
    assert found.life_expectancy == pytest.approx(2)
    assert (found.intrinsic_rate.units, found.age.units) == ("1/day", "day")


def test_a_failure_gives_the_elapsed_time():
    class Mine(Fleas):
        def growth(self, flea, lake):
            return 1 + math.sqrt(4 - flea.mass) * 1e-9

    with pytest.raises(cohorts.SimulationError, match=r"At 3 \(day\)"):
        cohorts.simulate(Mine(), 2)


class Plant(cohorts.IntegralProjectionModel):
    trait = cohorts.Trait("size", 0, 10, classes=40)
    seeds = cohorts.parameter(2.0)

    def survival(self, size):
        return 0.5

    def growth(self, size):
        return cohorts.Normal(2.5 + size / 2, 0.5)

    def fecundity(self, size):
        return self.seeds

    def offspring(self, size):
        return cohorts.Normal(3, 0.5)

    @cohorts.summary(unit="m2")
    def mean_cover(self, population):
        return population.total(lambda size: size**2) / population.total()


@pytest.mark.parametrize("method", [cohorts.Mesh(), cohorts.MovingCohorts()])
def test_an_ipm_has_a_summary(method):
    run = cohorts.simulate(Plant(), 4, method=method)
    cover = (run.number * run["size"] ** 2).sum(run.number.dims[1]) / run.abundance
    np.testing.assert_allclose(run.mean_cover, cover)


def test_a_summary_makes_no_ipm_density_dependent():
    assert cohorts.demography(Plant()).population_growth_rate == pytest.approx(2.5)


class Culture(cohorts.BiomassModel, yearly=False):
    season_length = cohorts.parameter(7.0, unit="day")
    rate = cohorts.parameter(0.1, unit="1/day")
    algae = cohorts.environment()

    def start(self):
        return cohorts.State(algae=1)

    def renewal(self, lake):
        return self.rate * lake.algae


def test_elapsed_time_is_refused_as_a_label_once_the_season_has_changed_its_length():
    ramp = {"rate": pd.Series({0: 0.0, 100: 0.2}).rename_axis("elapsed")}
    shorter = cohorts.simulate(Culture(season_length=3), 2)
    seen = pd.Series({2: 1.2, 7: 2.1, 14: 4.0}).rename_axis("elapsed")
    observed, bounds = [cohorts.Observed(seen, of="algae", sd=0.1)], {"season_length": (3, 9)}
    with pytest.raises(cohorts.ParameterError, match="needs one season_length"):
        cohorts.simulate(Culture(), 2, initial=shorter, forcing=ramp)
    with pytest.warns(cohorts.CohortsWarning) as caught:
        cohorts.fit(Culture(), observed, bounds, workers=1)
    assert any("needs one season_length" in str(x.message) for x in caught)


def test_series_are_labelled_with_elapsed_time_or_else_refused():
    ramp = pd.Series({0: 0.0, 10: 0.2, 14: 0.2})
    run = cohorts.simulate(Culture(), 2, forcing={"rate": ramp.rename_axis("elapsed")})
    assert run.algae[-1] == pytest.approx(math.exp(1 + 0.8), rel=1e-6)
    with pytest.raises(cohorts.ParameterError, match="could be in seasons"):
        cohorts.simulate(Culture(), 2, forcing={"rate": ramp})

    days = np.array([1, 4, 9, 14])
    seen = pd.Series(np.exp(0.15 * days), days)
    bounds = {"rate": (0.01, 0.5)}
    observed = cohorts.Observed(seen.rename_axis("elapsed"), of="algae", sd=0.1)
    assert cohorts.fit(Culture(), [observed], bounds, workers=1).estimate[0] == pytest.approx(
        0.15, 1e-4
    )
    with pytest.raises(cohorts.ParameterError, match="could be in seasons"):
        cohorts.fit(Culture(), [cohorts.Observed(seen, of="algae", sd=0.1)], bounds, workers=1)


def test_a_summary_of_one_age_at_a_fished_equilibrium():
    class Angled(cohorts.CohortModel):
        length = cohorts.individual_state()
        anglers = cohorts.Fleet(mortality=0.3)

        def start(self):
            return cohorts.State(cohorts.Cohorts(number=[10], length=[20], age=[2]))

        def newborn(self):
            return 2

        def growth(self, fish):
            return 0.4 * (70 - fish.length)

        def mortality(self):
            return 0.2

        def birth_rate(self, fish, lake):
            return 10 / lake.total(lambda other: 1)

        @cohorts.summary()
        def aged_two(self, lake):
            return lake.total(lambda fish: fish.age == 2)

    with pytest.warns(cohorts.CohortsWarning, match="only an upper limit"):
        found = cohorts.equilibrium(Angled())
    # Ten are born in each unit of time, and the fleet spares them for a year.
    exact = 10 * math.exp(-0.2) * (math.exp(-0.5) - math.exp(-1)) / 0.5
    assert found.aged_two == pytest.approx(exact, rel=1e-6)
