"""An IPM's `Category`, against dense matrices that are written out here."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from scipy.stats import norm

import cohorts
from cohorts import Category, Cohorts, Flow, ModelError, Normal, ParameterError, State
from cohorts.engines.registry import life_cycle
from tests.examples import slow


class AgedSheep(cohorts.IntegralProjectionModel):
    """Soay sheep by age and size, from Ellner, Childs & Rees (2016), chapter 6."""

    ageing: float = cohorts.parameter(0.334)
    trait = cohorts.Trait("log_mass", lower=1.6, upper=3.7, classes=100)
    second_trait = Category("age", range(22))

    def survival(self, z, age):
        return expit(-17 + 6.68 * z - self.ageing * age)

    def growth(self, z, age):
        return Normal(1.27 + 0.612 * z - 0.00724 * age, 0.0787), np.minimum(age + 1, 21)

    def fecundity(self, z, age):
        lambs = expit(-7.88 + 3.11 * z - 0.078 * age) * expit(1.11 + 0.184 * age) / 2
        return (age > 0) * self.survival(z, age) * lambs

    def offspring(self, z):
        return Normal(0.362 + 0.709 * z, 0.159), 0


def aged_matrices(classes, ageing=0.334):
    width = 2.1 / classes
    z, survival, fertility = (
        1.6 + width * (np.arange(classes) + 0.5),
        *np.zeros((2, 22, classes, 22, classes)),
    )
    for a in range(22):
        alive = expit(-17 + 6.68 * z - ageing * a)
        grown = norm.pdf(z[:, None], 1.27 + 0.612 * z - 0.00724 * a, 0.0787)
        lambs = (a > 0) * alive * expit(-7.88 + 3.11 * z - 0.078 * a) * expit(1.11 + 0.184 * a) / 2
        survival[min(a + 1, 21), :, a] = width * grown * alive
        fertility[0, :, a] = width * norm.pdf(z[:, None], 0.362 + 0.709 * z, 0.159) * lambs
    return survival.reshape(22 * classes, -1), fertility.reshape(22 * classes, -1)


def dominant(matrix):
    numbers = np.ones(len(matrix))
    for _ in range(400):
        numbers = matrix @ (numbers / numbers.sum())
    return numbers.sum(), numbers / numbers.sum()


class Sites(cohorts.IntegralProjectionModel):
    """The larger move uphill, and some seeds wait in a bank."""

    climbing: float = cohorts.parameter(0.3, within=(0, 1))
    trait = cohorts.Trait("length", 0, 10, classes=20, unit="cm")
    second_trait = Category("site", ("low", "high"))
    stages = ("seeds",)

    def survival(self, z, site):
        return 0.6 - 0.2 * (site == "high")

    def up(self, z):
        return self.climbing * z / 10

    def growth(self, z, site):
        up = np.where(site == "high", 0.9, self.up(z))
        return Normal(3 + 0.4 * z + 0.5 * (site == "high"), 0.6), {"high": up, "low": 1 - up}

    def fecundity(self, z):
        return 0.1 * z

    def offspring(self, z, site):
        return Normal(3, 0.5), site

    def flows(self, z, site):
        return [
            Flow(0.02 * z, to="seeds", birth=True),
            Flow(0.1, to="seeds"),
            Flow(0.5, origin="seeds", to=(Normal(3, 0.5), {"low": 0.25, "high": 0.75})),
        ]


class CrowdedSites(Sites):
    def offspring_survival(self, z, site, population):
        high = population.total(lambda z, site: site == "high")
        return 2 / (1 + np.where(site == "high", high, population.total() - high) / 500)


Z = np.arange(0.25, 10, 0.5)


def site_matrices(up=0.03 * Z, young=(1, 1)):
    """Over low, high and the seeds."""
    survival, fertility = np.zeros((2, 41, 41))
    low, high, born = slice(20), slice(20, 40), 0.5 * norm.pdf(Z, 3, 0.5)
    for k, (own, chance) in enumerate([(low, up), (high, 0.9)]):
        grown = (0.6 - 0.2 * k) * 0.5 * norm.pdf(Z[:, None], 3 + 0.4 * Z + 0.5 * k, 0.6)
        survival[low, own], survival[high, own] = grown * (1 - chance), grown * chance
        fertility[own, own] = young[k] * np.outer(born, 0.1 * Z)
        survival[40, own], fertility[40, own] = 0.1, 0.02 * Z
        survival[own, 40] = 0.5 * born * (0.25, 0.75)[k]
    return survival, fertility


def as_vectors(run):
    mesh = run.number.transpose(..., "site", "size_class").values
    return np.concatenate([mesh.reshape(*mesh.shape[:-2], 40), run.stage_number], axis=-1)


@pytest.mark.parametrize("classes", [40, slow(100)])
def test_sheep_by_age_and_size(classes):
    life = cohorts.demography(
        AgedSheep(),
        method=cohorts.Mesh(classes=classes),
        quantities=None if classes > 50 else ["population_growth_rate", "stable_distribution"],
    )
    survival, fertility = aged_matrices(classes)
    growth, stable = dominant(survival + fertility)
    assert life.age.values.tolist() == list(range(22))
    assert life.population_growth_rate == pytest.approx(growth, rel=1e-9)
    np.testing.assert_allclose(life.stable_distribution.T.values.ravel(), stable, atol=1e-10)
    if classes == 100:
        assert growth == pytest.approx(1.0148327, abs=1e-7)
        lives = np.linalg.solve(np.eye(2200) - survival, np.eye(2200, 100))
        assert life.net_reproductive_rate == pytest.approx(dominant(fertility[:100] @ lives)[0])
        less, more = (dominant(sum(aged_matrices(40, 0.334 + h)))[0] for h in (-1e-5, 1e-5))
        assert life.sensitivity.item() == pytest.approx((more - less) / 2e-5, rel=1e-3)


def test_lifetimes_by_age_are_those_of_the_dense_matrix():
    names = ["remaining_life_expectancy", "reproductive_value"]
    life = cohorts.demography(AgedSheep(), method=cohorts.Mesh(classes=70), quantities=names)
    survival, fertility = aged_matrices(70)
    lives, value = (life[name].T.values.ravel() for name in names)
    np.testing.assert_allclose(lives, 1 + lives @ survival)
    np.testing.assert_allclose(
        value / value.sum(), dominant((survival + fertility).T)[1], atol=1e-12
    )


def test_ages_are_replayed(only_replayed):
    with only_replayed():
        run = cohorts.simulate(AgedSheep(), 40, method=cohorts.Mesh(classes=45))
    matrix, numbers = sum(aged_matrices(45)), np.full(990, 1000 / 990)
    for _ in range(40):
        numbers = matrix @ numbers
    by_age = numbers.reshape(22, 45).sum(axis=1)
    np.testing.assert_allclose(run.number.sum("size_class")[-1], by_age)
    assert run.mean_age[-1] == pytest.approx(np.average(range(22), weights=by_age))


@pytest.mark.slow
def test_an_exact_age_as_a_continuous_trait_is_not_warned_of():
    class Continuous(AgedSheep):
        second_trait = cohorts.Trait("years", lower=-0.5, upper=21.5, classes=22)
        shift = 0

        def growth(self, z, age):
            sizes, following = super().growth(z, age)
            return sizes, Normal(following + self.shift, 1e-3)

        def offspring(self, z):
            return super().offspring(z)[0], Normal(0, 1e-3)

    class OffCentre(Continuous):
        shift = -0.3

    names = ["net_reproductive_rate", "life_expectancy", "generation_time_r0"]
    life = cohorts.demography(Continuous(), quantities=["population_growth_rate", *names])
    assert life.population_growth_rate == pytest.approx(1.0148327, rel=1e-7)  # by dense numpy
    assert set(names) <= set(life)
    with pytest.warns(cohorts.CohortsWarning, match="under half a class of years.*Category"):
        cohorts.simulate(OffCentre(), 2)


def test_the_matrices_and_sensitivities_of_sites_with_a_stage():
    matrices = cohorts.projection_matrices(Sites())
    np.testing.assert_allclose([matrices.survival, matrices.fertility], site_matrices(), atol=1e-15)
    assert matrices.origin_site.values[[0, 20, 40]].tolist() == ["low", "high", ""]
    for climbing in (0, 0.3):
        life = cohorts.demography(Sites(climbing=climbing), decompose=["climbing", "length"])
        less, more = (
            dominant(sum(site_matrices((climbing + h) * Z / 10)))[0] for h in (-1e-5, 1e-5)
        )
        assert life.sensitivity.item() == pytest.approx((more - less) / 2e-5, rel=1e-6)
        part = life.rate_sensitivity.sel(variable="climbing", vital_rate="growth").sum()
        assert part == pytest.approx(life.sensitivity.item())


def test_a_size_at_which_the_category_changes_has_its_sensitivity():
    class Moving(Sites):
        limit: float = cohorts.parameter(5.0)
        trait = cohorts.Trait("length", 0, 10, classes=200)

        def growth(self, z, site):
            return super().growth(z, site)[0], np.where(z > self.limit, "high", site)

    less, more = (
        cohorts.demography(Moving(limit=x), quantities=["population_growth_rate"])
        for x in (4.95, 5.05)
    )
    slope = (more - less).population_growth_rate.item() / 0.1
    assert cohorts.demography(Moving()).sensitivity.sel(parameter="limit") == pytest.approx(
        slope, rel=0.01
    )


@pytest.mark.parametrize("kind", ["harvest_rate", "harvest_mortality"])
def test_crowding_forcing_and_a_fishery_at_one_site_are_replayed(kind, only_replayed):
    class Fished(CrowdedSites):
        def selectivity(self, z, site):
            return site == "low"

    climbing = np.linspace(0, 1, 30)
    with only_replayed():
        run = cohorts.simulate(
            Fished(harvest_min_size=5, **{kind: 0.4}), 30, forcing={"climbing": climbing}
        )
    numbers, spared = np.append(np.full(40, 25.0), 0), np.ones(41)
    spared[10:20] = 0.6 if kind == "harvest_rate" else np.exp(-0.4)
    for x in climbing:
        crowds = numbers[:40].reshape(2, 20).sum(axis=1)
        survival, fertility = site_matrices(x * Z / 10, 2 / (1 + crowds / 500))
        numbers = survival @ (spared * numbers) + fertility @ numbers
    np.testing.assert_allclose(as_vectors(run)[-1], numbers, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(
        run.catch_by_size.sel(site="low").sum("size_class")[1:], run.catch_number[1:]
    )


def test_an_equilibrium_by_site():
    steady = cohorts.equilibrium(CrowdedSites())
    numbers, crowds = as_vectors(steady), steady.number.sum("size_class").values
    np.testing.assert_allclose(
        sum(site_matrices(young=2 / (1 + crowds / 500))) @ numbers, numbers, atol=1e-8
    )
    assert steady.stable
    assert steady.abundance > 100


@settings(max_examples=20)
@given(st.integers(1, 5), st.integers(0, 2**16), st.booleans(), st.booleans(), st.booleans())
def test_any_moves_among_categories_equal_the_dense_matrix(
    count, seed, by_size, by_site, by_origin
):
    random = np.random.default_rng(seed)
    moves = random.random((count, count)) * (random.random((count, count)) < 0.4)
    moves += np.roll(np.eye(count), 1, axis=1)
    moves = (moves / moves.sum(axis=1, keepdims=True))[np.arange(count) * by_origin]

    class Drawn(cohorts.IntegralProjectionModel):
        trait = cohorts.Trait("length", 0, 10, classes=20)
        second_trait = Category("patch", range(count))

        def flows(self, z, patch):
            sizes = Normal(4 + 0.2 * z * by_size + 0.1 * patch * by_site, 0.6)
            return [Flow(0.5 + z / 20, to=(sizes, {k: moves[patch, k] for k in range(count)}))]

    means = 4 + 0.2 * Z * by_size + 0.1 * np.arange(count)[:, None] * by_site
    grown = 0.5 * norm.pdf(Z[:, None, None], means, 0.6) * (0.5 + Z / 20)
    matrix = np.einsum("kd,jki->djki", moves, grown).reshape(20 * count, -1)
    numbers = (
        cohorts.simulate(Drawn(), 3).number.transpose("time", "patch", ...).values.reshape(4, -1)
    )
    np.testing.assert_allclose(numbers[1:], numbers[:-1] @ matrix.T, atol=1e-10)
    cycle, value = life_cycle(Drawn(), cohorts.Mesh()), random.random(len(matrix))
    np.testing.assert_allclose(cycle.survive(value, backwards=True), value @ matrix)


def test_individuals_are_whole_and_on_average_follow_the_mesh():
    start = State(Cohorts(number=[600, 400], length=[4.25, 7.75], site=["high", "low"]), seeds=200)
    run = cohorts.simulate(Sites(), 1, initial=start, method=cohorts.Individuals(area=1000), seed=1)
    before, after = 1000 * as_vectors(run)
    np.testing.assert_allclose(after, after.round())
    expected = sum(site_matrices()) @ before
    assert (abs(after - expected) < 4 * np.sqrt(expected) + 2).all()


@pytest.mark.parametrize("method", [cohorts.Mesh(), cohorts.Individuals(area=1)])
def test_starts_events_and_saved_runs_name_the_category_by_its_values(method, tmp_path):
    class Culled(Sites):
        def event(self, state, year):
            plants = state.cohorts
            plants = plants.replace(number=plants.number * (plants.site == "low"))
            return state.replace(plants + Cohorts(number=[7], length=5.25, site="high"))

    model = Culled(harvest_rate=0.1)
    start = State(Cohorts(number=[90], length=5.25, site="low"), seeds=0)
    run = cohorts.simulate(model, 4, initial=start, method=method, seed=1)
    np.testing.assert_allclose(run.number.sel(site="high").sum("size_class"), [0, 7, 7, 7, 7])
    cohorts.save(run.sel(time=[2]), tmp_path / "run.nc")
    xr.testing.assert_equal(
        cohorts.simulate(model, 2, initial=cohorts.load(tmp_path / "run.nc")),
        run.sel(time=[2, 3, 4]),
    )
    with pytest.raises(ParameterError, match=r"'mid'.*'low', 'high'"):
        cohorts.simulate(model, 1, initial=start.replace(start.cohorts.replace(site="mid")))


def test_an_age_may_run_out_only_where_nobody_survives():
    class Endless(AgedSheep):
        def growth(self, z, age):
            return super().growth(z, age)[0], age + 1

    class Mortal(Endless):
        def survival(self, z, age):
            return 1.0 * (age < 21)

    with pytest.raises(ModelError, match=r"age 21, growth leads to age 22.*np.minimum"):
        cohorts.simulate(Endless(), 1)
    start = State(Cohorts(number=[5, 9], log_mass=3, age=[20, 21]))
    run = cohorts.simulate(Mortal(), 1, initial=start)
    assert run.number.sel(time=1, age=slice(1, None)).sum() == pytest.approx(5)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (Normal(3, 1), "and then the site"),
        ((Normal(3, 1), Normal(0, 1)), "must be one of its values"),
        ((Normal(3, 1), "mid"), "cannot be 'mid'"),
        ((Normal(3, 1), 1), "leads to site 1"),
        ((Normal(3, 1), {"low": 0.5, "hihg": 0.5}), "cannot be 'hihg'"),
        ((Normal(3, 1), {"low": 0.5}), "sum of the chances .* is 0.5 at length 0.25 and site low"),
        ((Normal(3, 1), {"low": 1.5, "high": -0.5}), "chance of 'low' .* is 1.5"),
    ],
)
def test_a_bad_next_value_is_named(answer, message):
    class Bad(Sites):
        def offspring(self):
            return answer

    with pytest.raises(cohorts.CohortsError, match=message):
        cohorts.simulate(Bad(), 1)


@pytest.mark.parametrize("values", ["ab", 3, (), ("a", 1), ("a", "a"), (0, np.nan), {"a", "b"}])
def test_bad_values_are_refused(values):
    with pytest.raises(ModelError, match="The category site"):
        Category("site", values)
