"""Sensitivities to what places a jump. Everyone's next size is Normal(5, 0.5), for closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.interpolate import interp1d
from scipy.sparse.linalg import eigs
from scipy.special import expit
from scipy.stats import norm

import cohorts
from cohorts import Normal, Trait
from cohorts.models import PikeMaternal
from tests.examples import Flat, slow
from tests.models.plain_pike import maternal_matrix

P = cohorts.parameter
SIZES = norm(5, 0.5)
# On a bound, on a midpoint, a hair beside each, and anywhere.
PLACES = [5.0, 5.1, 4.43, slow(5.1 + 3e-6), slow(5.2 - 1e-9), slow(5.77)]


class Placed(Flat):
    """λ is the mean of survival plus fecundity, and m places a jump in either."""

    m: float = P(5)
    height: float = P(1)

    def fecundity(self, z):
        return 0.5


def having(base=Placed, **members):
    return type("Mine", (base,), members)


def slope(model, name="m"):
    return (
        cohorts.demography(model, quantities="sensitivity").sensitivity.sel(parameter=name).item()
    )


KnifeEdge = having(fecundity=lambda self, z: np.where(z > self.m, self.height, 0.0))


@pytest.mark.parametrize("m", PLACES)
@pytest.mark.parametrize(
    ("fecundity", "expected"),
    [
        (lambda self, z: np.where(z > self.m, 1.0, 0), lambda m: -SIZES.pdf(m)),
        (lambda self, z: z >= self.m, lambda m: -SIZES.pdf(m)),
        (lambda self, z: [float(x <= self.m) for x in z], SIZES.pdf),
        (lambda self, z: np.heaviside(z**2 - self.m**2, 0.5), lambda m: -SIZES.pdf(m)),
        (
            lambda self, z: np.exp(z) * (1 + 0.01 * (z < self.m)),
            lambda m: 0.01 * np.exp(m) * SIZES.pdf(m),
        ),
        (
            lambda self, z: np.floor(z / self.m * 5),
            lambda m: -sum(k / 5 * SIZES.pdf(k * m / 5) for k in range(20)),
        ),
        (lambda self, z: np.floor(20 * (z - self.m + 6)), lambda m: -20),
    ],
    ids=["where", "from", "list", "heaviside", "small", "floor", "stairs"],
)
def test_a_threshold_in_any_idiom_and_place(fecundity, expected, m):
    assert slope(having(fecundity=fecundity)(m=m)) == pytest.approx(expected(m), rel=0.01)


@pytest.mark.parametrize("m", PLACES)
def test_a_window_has_the_difference_of_its_edges(m):
    """Each edge has an effect of up to 4. Near the mode they cancel, and their errors do not."""
    model = having(fecundity=lambda self, z: (z > self.m) * (z < self.m + 0.28) * z)(m=m)
    lower, upper = (x * SIZES.pdf(x) for x in (m, m + 0.28))
    assert slope(model) == pytest.approx(upper - lower, abs=0.01)


@pytest.mark.parametrize(("m", "width"), [(5.42, 0.02), (5.45, 0.1), slow(5.55, 0.1)])
@pytest.mark.parametrize(
    "window", [lambda x: (x > 0) * (x < 1), lambda x: np.exp(-(x**2))], ids=["box", "bell"]
)
def test_a_window_narrower_than_a_class_has_no_sensitivity(window, m, width):
    model = having(
        staying=P(0.5),
        survival=lambda self: self.staying,
        fecundity=lambda self, z: 0.2 + self.height * window((z - self.m) / width),
    )(m=m)
    with pytest.warns(cohorts.CohortsWarning, match="is NaN: near z 5.*too narrow"):
        found = cohorts.demography(model).sensitivity.sel(parameter=["m", "height", "staying"])
    np.testing.assert_allclose(found, [np.nan, np.nan, 1])


@pytest.mark.parametrize("value", [0, 1e-15, 1e-9, 0.3])
def test_a_parameter_near_zero_keeps_its_sensitivity(value):
    model = having(x=P(value, within=(0, 1)), survival=lambda self: 0.5 + self.x)()
    assert slope(model, "x") == pytest.approx(1, rel=1e-3)


def test_a_noisy_rate_has_no_sensitivity():
    model = having(fecundity=lambda self: self.height + 1e-3 * np.sin(1e13 * self.height**2))()
    with pytest.warns(cohorts.CohortsWarning, match="height is NaN: it changes with the step"):
        assert np.isnan(slope(model, "height"))


def test_an_ltre_cannot_tell_a_move_of_less_than_a_class():
    for m in (5.05, 5.13):  # short of the next midpoint, and just past it
        with pytest.warns(cohorts.CohortsWarning, match="contribution of m is NaN"):
            assert cohorts.ltre(KnifeEdge(m=m), KnifeEdge(m=5)).contribution.isnull()
    found = cohorts.ltre(KnifeEdge(m=5.2), KnifeEdge(m=5)).contribution
    assert found.item() == pytest.approx(SIZES.sf(5.2) - 0.5, rel=0.01)


@settings(max_examples=10)
@given(st.floats(4, 6), st.integers(50, 120))
def test_wherever_it_lies_the_parameters_beside_it_keep_their_accuracy(m, classes):
    life = cohorts.demography(KnifeEdge(m=m), method=cohorts.Mesh(classes=classes))
    assert life.sensitivity.sel(parameter="m") == pytest.approx(-SIZES.pdf(m), rel=0.01)
    growth = life.population_growth_rate.item()
    assert life.elasticity.sel(parameter="m") == pytest.approx(-m * SIZES.pdf(m) / growth, rel=0.01)
    assert life.sensitivity.sel(parameter="height") == pytest.approx(growth - 0.5, rel=1e-8)


@pytest.mark.parametrize("m", [5.0, 5.1, 4.43])
def test_one_threshold_in_two_rates_is_split_between_them(m):
    model = having(KnifeEdge, survival=lambda self, z: np.where(z > self.m, 0.2, 0.6))(m=m)
    life = cohorts.demography(model, decompose=["m", "z"])
    parts = life.rate_sensitivity.sum("size_class").sel(vital_rate=["survival", "fecundity"])
    expected = SIZES.pdf(m) * np.array([0.4, -1])
    np.testing.assert_allclose(parts, [expected, -expected], rtol=0.01)
    assert life.rate_sensitivity.sel(variable="m").sum() == pytest.approx(slope(model))
    by_size = life.rate_elasticity.sel(variable="z", vital_rate="fecundity")
    assert by_size.sum() == pytest.approx(
        m * SIZES.pdf(m) / life.population_growth_rate.item(), rel=0.01
    )
    assert (by_size[abs(life.z - m) > 0.11] == 0).all()


def test_two_thresholds_in_one_place_move_apart():
    model = having(KnifeEdge, other=P(5), survival=lambda self, z: 0.3 * (z > self.other))()
    assert [slope(model), slope(model, "other")] == pytest.approx([-0.798, -0.3 * 0.798], rel=0.01)


@pytest.mark.parametrize("m", PLACES)
def test_recruits_that_survive_from_the_size_at_which_they_breed(m):
    """With a share p above m, survivors S' = (S + R) / 2, and recruits R' = p (p S + R)."""
    model = having(KnifeEdge, recruit_survival=lambda self, z: z > self.m)(m=m)
    growth = cohorts.demography(model).population_growth_rate.item()
    p = max(np.roots([0.5, growth - 0.5, 0.5 * growth - growth**2]).real)  # as the mesh has it
    by_p = (growth - 0.5 + p) / (2 * growth - 0.5 - p)
    assert slope(model) == pytest.approx(-SIZES.pdf(m) * by_p, rel=0.01)


@pytest.mark.parametrize(("m", "per_z"), [(5.0, 1), (5.1, 10), (4.43, 1), (5.77, 10)])
def test_a_harvest_limit(m, per_z):
    members = {"length": cohorts.output()(lambda self, z: per_z * z)} if per_z > 1 else {}
    model = having(**members)(harvest_rate=0.4, harvest_min_size=m * per_z)
    life = cohorts.demography(model, decompose=["z", "harvest_min_size"])
    spared = 0.5 * 0.4 * SIZES.pdf(m)
    parts = life.rate_sensitivity.sum("size_class")
    np.testing.assert_allclose(parts.sel(vital_rate="selectivity"), [-spared, spared / per_z], 0.01)
    np.testing.assert_allclose(parts.sum("vital_rate"), [-spared, spared / per_z], 0.01)
    assert slope(model, "harvest_min_size") == pytest.approx(spared / per_z, rel=0.01)
    caught = (1 - life.population_growth_rate.item()) / 0.4
    assert slope(model, "harvest_rate") == pytest.approx(-caught, rel=1e-8)


def test_a_threshold_in_growth_and_in_a_flow_against_a_fine_dense_matrix():
    class Switching(Placed):
        trait = Trait("z", 0, 10, classes=100)
        stages = ("resting",)

        def growth(self, z):
            return Normal(2.5 + 0.5 * z + np.where(z > self.m, 0.4, 0), 0.5)

        def fecundity(self, z):
            return 0.02 * z**2

        def flows(self, z):
            waking = cohorts.Flow(0.6, origin="resting", to=self.offspring())
            return [cohorts.Flow(0.2 * (z < self.m), to="resting"), waking]

    def growth(m):
        z = np.arange(2.01, 9, 0.02)
        matrix, young = np.zeros((len(z) + 1,) * 2), 0.02 * SIZES.pdf(z)
        grown = 0.02 * norm.pdf(z[:, None], 2.5 + 0.5 * z + 0.4 * (z > m), 0.5)
        matrix[:-1, :-1] = 0.5 * grown + np.outer(young, 0.02 * z**2)
        matrix[-1, :-1], matrix[:-1, -1] = 0.2 * (z < m), 0.6 * young
        return np.linalg.eigvals(matrix).real.max()

    assert slope(Switching()) == pytest.approx((growth(5.02) - growth(4.98)) / 0.04, rel=0.01)


@pytest.mark.parametrize("m", [5.1, 5.37])
@pytest.mark.parametrize("tilt", [0, 0.3, 0.83, 0.99, 1])
def test_a_threshold_that_slants_across_two_traits_counts_once(tilt, m):
    model = having(
        second_trait=Trait("y", 1, 9, classes=40),
        growth=lambda self: (Normal(5, 0.5), Normal(5, 0.5)),
        offspring=lambda self: (Normal(5, 0.5), Normal(5, 0.5)),
        fecundity=lambda self, z, y: (1 - tilt) * z + tilt * y > self.m,
    )(m=m)
    assert slope(model) == pytest.approx(-norm.pdf(m, 5, np.hypot(tilt, 1 - tilt) / 2), rel=0.02)


@pytest.mark.parametrize("m", [5.0, 5.03, 5.37])
def test_a_threshold_in_a_trait_that_is_fixed_for_life(m):
    """Euler and Lotka: 1 = 0.5 (p / (λ - 0.7) + (1 - p) / (λ - 0.2)), with p born above m."""
    model = having(
        second_trait=Trait("y", 2, 8, classes=60),
        offspring=lambda self: (Normal(5, 0.5), Normal(5, 0.5)),
        survival=lambda self, z, y: np.where(y > self.m, 0.7, 0.2),
    )(m=m)
    p = SIZES.sf(round(m, 1))  # as the mesh has it
    by_p = 0.25 / np.sqrt(p)  # since λ = 0.7 + √p / 2
    assert slope(model) == pytest.approx(-SIZES.pdf(m) * by_p, rel=0.02)


@pytest.mark.parametrize("m", [5.0, 5.1, 5.16])
@pytest.mark.parametrize("steepness", [3, 10, 25, 300, 1e6])
def test_a_logistic_that_is_too_steep_for_the_classes_is_warned_of(steepness, m):
    model = having(fecundity=lambda self, z: self.height * expit(steepness * (z - self.m)))(m=m)
    if steepness <= 10:
        mean = quad(lambda x: SIZES.pdf(m + x / steepness) * expit(x) * expit(-x), -40, 40)[0]
        assert slope(model) == pytest.approx(-mean, rel=0.01)
    else:
        with pytest.warns(cohorts.CohortsWarning, match="is NaN: near z [45]"):
            assert np.isnan(slope(model))


@pytest.mark.slow
def test_a_harvest_limit_with_two_traits_against_a_dense_matrix():
    model = PikeMaternal(mesh_size=62, max_age1_length=35, harvest_rate=0.4, harvest_min_size=61)
    whole = maternal_matrix(model.parameters)
    survival = maternal_matrix(model.parameters | {"female_fraction": 0})

    def growth(limit):
        caught = np.resize(0.4 * (np.arange(2, 125, 2) > limit), len(whole))
        return eigs(whole - survival * caught, 1, v0=np.ones(len(whole)))[0].real.item()

    expected = (growth(63) - growth(59)) / 4
    assert slope(model, "harvest_min_size") == pytest.approx(expected, rel=0.03)


@pytest.mark.slow
def test_a_threshold_in_length_at_birth_against_the_steps_of_the_growth_rate():
    class Hasty(PikeMaternal):
        m: float = P(25)

        def survival(self, length, first):
            return super().survival(length, first) * np.where(first > self.m, 0.7, 1)

    model = Hasty(mesh_size=124, max_age1_length=40)
    low, high = (
        cohorts.demography(model.replace(m=m), quantities="population_growth_rate")
        for m in (24, 26)
    )
    expected = (high - low).population_growth_rate.item() / 2
    assert slope(model) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(("m", "error"), [(5.1, 0.01), (5.33, 0.04), (4.48, 0.02)])
def test_a_kink_counts_for_the_part_of_its_class_that_it_reaches(m, error):
    """The mesh spreads a class evenly, and a kink is placed to a sixteenth of it."""
    model = having(fecundity=lambda self, z: np.maximum(z - self.m, 0))(m=m)
    assert slope(model) == pytest.approx(-SIZES.sf(m), rel=error)


@pytest.mark.parametrize("within", [None, (5, 6)])
def test_a_jump_at_the_parameters_own_value_is_warned_of(within):
    model = having(x=P(5, within=within), fecundity=lambda self: 0.1 * self.x + (self.x > 5))()
    with pytest.warns(cohorts.CohortsWarning, match="jumps as x passes 5"):
        assert slope(model, "x") == pytest.approx(0.1)


def test_rates_that_are_known_only_between_the_midpoints_or_only_on_them():
    midpoints = np.linspace(0.1, 9.9, 50)
    curve = interp1d([0.0999, 9.9001], [0.5, 0.5])
    assert slope(having(KnifeEdge, survival=lambda self, z: curve(z))()) == pytest.approx(
        -0.8, 0.01
    )
    with pytest.warns(cohorts.CohortsWarning, match="leave out the effect of moving any threshold"):
        table = having(fecundity=lambda self: self.height * midpoints)
        assert slope(table(), "height") == pytest.approx(5)


@pytest.mark.parametrize("unit", [1e-7, 1e-10, 1e-13])
def test_a_parameter_at_0_may_have_a_tiny_unit(unit):
    model = having(fecundity=lambda self, z: 0.5 + unit * self.m)(m=0)
    assert slope(model) / unit == pytest.approx(1, rel=1e-3)


def test_a_parameter_at_0_gains_no_slope_from_a_distant_effect():
    assert slope(having(fecundity=lambda self, z: 0.5 + max(self.m - 3, 0))(m=0)) == 0


@pytest.mark.parametrize("beyond", [0, 0.9])
def test_a_kink_at_the_very_value_is_warned_of(beyond):
    model = having(fecundity=lambda self, z: min(self.m, 1 + beyond * (self.m - 1)))
    with pytest.warns(cohorts.CohortsWarning, match="kink as m passes 1"):
        assert slope(model(m=1)) == pytest.approx((1 + beyond) / 2)
    assert slope(model(m=0.999)) == pytest.approx(1)
