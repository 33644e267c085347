import numpy as np
import pytest
import scipy.signal

import cohorts
from cohorts import stochastic_growth_rate
from cohorts.models import PikeCannibalism, PikeMaternal
from cohorts.studies.random_years import Autocorrelated
from tests.examples import Fecund, Memoryless, killer_whale
from tests.models.plain_pike import maternal_matrix

ANNUAL = Memoryless(staying=0)


def test_an_annual_grows_at_the_geometric_mean():
    """Lewontin & Cohen (1969): it declines, although on average it grows by 10% a year."""
    variance, forcing = np.log(2), {"breeding": cohorts.LogNormal(1.1, 1.1)}
    found = stochastic_growth_rate(ANNUAL, 2500, forcing=forcing, seed=1)
    error = np.sqrt(variance / 2500)
    assert found.intrinsic_rate == pytest.approx(np.log(1.1) - variance / 2, abs=3 * error)
    assert found.intrinsic_rate_se == pytest.approx(error, rel=0.25)  # its own sd is 8%
    assert found.population_growth_rate == pytest.approx(np.exp(found.intrinsic_rate))
    assert found.attrs["seed"] == 1


@pytest.mark.slow
def test_the_error_allows_for_correlated_years():
    """An AR(1) series' mean has the variance σ² / n (1 − φ)², here 5.7 times that of chance."""
    noise = 0.1 * np.random.default_rng(0).standard_normal(2500)
    logs = scipy.signal.lfilter([1], [1, -0.7], noise)
    found = stochastic_growth_rate(ANNUAL, 2500, forcing={"breeding": np.exp(logs)})
    assert found.intrinsic_rate == pytest.approx(logs.mean(), abs=1e-12)
    assert found.intrinsic_rate_se == pytest.approx(0.1 / 0.3 / 50, rel=0.25)


def test_small_noise_follows_tuljapurkar_whatever_the_age_structure_does():
    """To first order, the yearly noise in ln λ is the elasticity times that in fertility."""
    survival, fertility = np.diag([0.1, 0.8], -1) + np.diag([0, 0, 0.7]), np.zeros((3, 3))
    fertility[0, 2] = 5
    values, vectors = np.linalg.eig(survival + fertility)
    k = np.argmax(values.real)
    growth = values[k].real
    elasticity = (np.linalg.inv(vectors)[k] @ fertility @ vectors[:, k]).real / growth
    factors = 1 + 0.2 * np.random.default_rng(0).choice([-1, 1], 900)
    model = cohorts.MatrixModel(survival=survival, fertility=fertility)
    found = stochastic_growth_rate(
        model, 900, forcing={"fertility": factors[:, None, None] * fertility}
    )
    sd = 0.2 * elasticity
    assert found.intrinsic_rate == pytest.approx(np.log(growth) - sd**2 / 2, abs=3 * sd / 30)
    assert found.intrinsic_rate_se == pytest.approx(sd / 30, rel=0.3)  # its own sd is 11%


@pytest.mark.filterwarnings("ignore:.*(sd of|edge of)")
def test_alternating_years_give_the_root_of_their_products_eigenvalue():
    model = PikeMaternal.preset("interaction", mesh_size=20)
    cold, warm = (
        maternal_matrix(model.parameters | {"temperature": now, "previous_temperature": before})
        for now, before in [(9, 12), (12, 9)]
    )
    found = stochastic_growth_rate(model, 16, forcing={"temperature": [9, 12] * 8})
    expected = np.abs(np.linalg.eigvals(warm @ cold)).max() ** 0.5
    assert found.population_growth_rate == pytest.approx(expected, rel=1e-7)


def test_constant_years_give_the_published_growth_rate():
    found = stochastic_growth_rate(killer_whale(), 50, forcing={"harvest_rate": [0] * 50})
    assert found.population_growth_rate == pytest.approx(1.0254, abs=5e-5)
    assert found.intrinsic_rate_se < 1e-6


def test_the_rate_is_that_of_the_mesh_that_is_given():
    forcing, method = {"breeding": [0.01, 0.04] * 8}, cohorts.Mesh(classes=4)
    found = stochastic_growth_rate(Fecund(staying=0), 16, forcing=forcing, method=method)
    expected = 0.02 * np.mean(np.square([1.25, 3.75, 6.25, 8.75]))
    assert found.population_growth_rate == pytest.approx(expected)


class Plant(cohorts.IntegralProjectionModel):
    fire: float = cohorts.parameter(0, within=(0, 1))
    rain: float = cohorts.parameter(1)
    last_rain: float | None = cohorts.parameter(None, lag_of="rain")
    dormancy: float = cohorts.parameter(0.6)
    stages = ("seed", "adult")

    def flows(self):
        return [
            cohorts.Flow(self.dormancy * (1 - self.fire / 2), origin="seed", to="seed"),
            cohorts.Flow(0.05 + 0.4 * self.fire, origin="seed", to="adult"),
            cohorts.Flow(0.8 * (1 - self.fire), origin="adult", to="adult"),
            cohorts.Flow(self.rain * self.last_rain**2, origin="adult", to="seed", birth=True),
        ]


FIRES = cohorts.Resampled({"fire": [0, 1]}, transitions=[[0.8, 1], [0.2, 0]])
WEATHER = [FIRES, {"rain": Autocorrelated(cohorts.LogNormal(1, 0.3), 0.5)}]


def test_a_markov_chain_of_factors_has_its_rate_and_error_in_closed_form():
    """Two states: the mean's variance is π₀π₁ (x₀ − x₁)² (1 + μ) / (1 − μ) / n, with μ = 0.92."""
    chain = [[0.98, 0.06], [0.02, 0.94]]
    years = cohorts.Resampled({"matrix": [[[1.2]], [[0.6]]]}, transitions=chain)
    found = stochastic_growth_rate(cohorts.MatrixModel(matrix=[[1]]), 10_000, forcing=years, seed=1)
    error = np.log(2) * np.sqrt(0.75 * 0.25 * 1.92 / 0.08 / 10_000)
    assert found.intrinsic_rate == pytest.approx(np.log(1.2**0.75 * 0.6**0.25), abs=3 * error)
    assert found.intrinsic_rate_se == pytest.approx(error, rel=0.25)


def test_too_few_years_for_their_correlation_are_warned_of():
    slow = {"breeding": Autocorrelated(cohorts.LogNormal(1, 0.3), 0.9)}
    for forcing in (slow, {"breeding": np.linspace(1, 2, 50)}):
        with pytest.warns(cohorts.CohortsWarning, match="errors may be too small"):
            stochastic_growth_rate(ANNUAL, 50, forcing=forcing, seed=1)


def test_elasticities_by_parameter_are_the_slopes_of_a_plain_product():
    found = stochastic_growth_rate(Plant(), 60, forcing=WEATHER, seed=1, elasticities=True)
    run = cohorts.simulate(Plant(), 59, forcing=WEATHER, seed=1)
    given = {"fire": run.fire.values, "rain": run.rain.values, "dormancy": 0.6}

    def rate(fire, rain, dormancy):
        entries = [
            [dormancy * (1 - fire / 2), rain * np.roll(rain, 1) ** 2],
            [0.05 + 0.4 * fire, 0.8 * (1 - fire)],
        ]
        product = np.linalg.multi_dot(np.moveaxis(entries, -1, 0)[::-1])
        return abs(np.linalg.eigvals(product)).max() ** (1 / 60)

    assert list(found.parameter) == list(given)
    for name, x in given.items():
        for kind, change in [("sensitivity", 1), ("elasticity", x / rate(**given))]:
            low, high = (rate(**given | {name: x + h * change}) for h in (-1e-6, 1e-6))
            expected = pytest.approx((high - low) / 2e-6, rel=1e-5)
            assert found[kind].sel(parameter=name) == expected


def test_a_threshold_between_the_classes_has_its_elasticity():
    """λ(t) = breeding(t) P(z > maturity), of which a plain difference on the mesh sees nothing."""

    class Maturing(cohorts.IntegralProjectionModel):
        breeding: float = cohorts.parameter(1)
        maturity: float = cohorts.parameter(5)
        trait = cohorts.Trait("z", 0, 10, classes=40)

        def survival(self):
            return 0

        def growth(self):
            return cohorts.Normal(5, 1)

        def fecundity(self, z):
            return self.breeding * (z > self.maturity)

        offspring = growth

    forcing = {"breeding": [1, 3] * 8}
    found = stochastic_growth_rate(Maturing(), 16, forcing=forcing, elasticities=True)
    np.testing.assert_allclose(found.elasticity, [1, -5 * np.sqrt(2 / np.pi)], rtol=0.01)


@pytest.mark.slow
def test_the_errors_are_the_scatter_between_seeds():
    options = {"forcing": WEATHER, "elasticities": True}
    each = [stochastic_growth_rate(Plant(), 400, seed=seed, **options) for seed in range(30)]
    for name in [name for name in each[0] if f"{name}_se" in each[0]]:
        error = np.sqrt(np.mean([x[f"{name}_se"] ** 2 for x in each], axis=0))
        scatter = np.std([x[name] for x in each], axis=0, ddof=1)
        np.testing.assert_allclose(error, scatter, rtol=0.4)  # 3 times the scatter's own error


def test_a_population_that_never_settles_is_warned_of():
    model = cohorts.MatrixModel(survival=np.diag([0.99, 0.98]), fertility=np.zeros((2, 2)))
    with pytest.warns(cohorts.CohortsWarning, match="not forgotten its start"):
        stochastic_growth_rate(model, 20, forcing={"harvest_rate": [0] * 20})


@pytest.mark.parametrize(
    ("model", "years", "forcing", "message"),
    [
        (PikeCannibalism(mesh_size=50), 20, {"max_survival": [0.8] * 20}, "density dependent"),
        (cohorts.models.FoodWeb(), 20, {"hill_exponent": [1] * 20}, "no life cycle"),
        (ANNUAL, 20, {}, "Nothing is forced"),
        (ANNUAL, 5, {"breeding": [1] * 5}, "years must be from 16"),
        (ANNUAL, 20, {"breeding": [1] * 7 + [0] + [1] * 12}, "everyone dies"),
    ],
)
def test_what_has_no_such_rate_is_refused(model, years, forcing, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        stochastic_growth_rate(model, years, forcing=forcing)


class Annual(cohorts.IntegralProjectionModel):
    seeds = cohorts.parameter(1.0)
    stages = ("plants",)

    def flows(self):
        stay = {"origin": "plants", "to": "plants"}
        return [cohorts.Flow(self.left(), **stay), cohorts.Flow(self.seeds, **stay, birth=True)]

    def left(self):
        return 0.6


def test_a_fecundity_that_is_sometimes_0_has_its_elasticity():
    seeds = np.tile([0, 1, 3.0, 1], 25)
    found = cohorts.stochastic_growth_rate(
        Annual(), 100, forcing={"seeds": seeds}, elasticities=True
    )
    assert found.elasticity.item() == pytest.approx(np.mean(seeds / (0.6 + seeds)), rel=1e-5)


def test_a_rate_that_jumps_with_a_forced_value_is_warned_of():
    class Crowded(Annual):
        def left(self):
            return 0.6 if self.seeds < 1.25 else 0.3

    chance = {"forcing": {"seeds": cohorts.LogNormal(1, 0.5)}, "seed": 1}
    with pytest.warns(cohorts.CohortsWarning, match="jumps as seeds passes 1.25"):
        cohorts.stochastic_growth_rate(Crowded(), 100, elasticities=True, **chance)
