"""IPMs that have stages and no trait, or that lack functions which they have no use for."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq, fsolve

import cohorts
from cohorts import Flow, ModelError, ParameterError, State


class Beetles(cohorts.IntegralProjectionModel):
    """The LPA model of Costantino et al. (1997)."""

    adult_death: float = cohorts.parameter(0.96, within=(0, 1))
    pupae_eaten: float = cohorts.parameter(0.35)
    stages = ("larvae", "pupae", "adults")

    def start(self):
        return State(larvae=250, pupae=5, adults=100)

    def flows(self, population):
        eaten = 0.01209 * population.larvae + 0.01155 * population.adults
        return [
            Flow(6.598 * np.exp(-eaten), origin="adults", to="larvae", birth=True),
            Flow(1 - 0.2055, origin="larvae", to="pupae"),
            Flow(np.exp(-self.pupae_eaten * population.adults), origin="pupae", to="adults"),
            Flow(1 - self.adult_death, origin="adults", to="adults"),
        ]


def lpa(numbers, death=0.96, eaten=0.35):
    larvae, pupae, adults = numbers
    born = 6.598 * adults * np.exp(-0.01209 * larvae - 0.01155 * adults)
    return np.array([born, 0.7945 * larvae, pupae * np.exp(-eaten * adults) + (1 - death) * adults])


def fixed_point(death, eaten=0.0047):
    """With its spectral radius."""
    numbers = fsolve(lambda x: lpa(x, death, eaten) - x, [90, 70, 90], xtol=1e-12)
    slopes = [lpa(numbers + 1e-20j * unit, death, eaten).imag / 1e-20 for unit in np.eye(3)]
    return numbers, abs(np.linalg.eigvals(slopes)).max()


class Birds(cohorts.IntegralProjectionModel):
    chicks: float = cohorts.parameter(1.5)
    survival: float = cohorts.parameter(0.6, within=(0, 1))  # without a trait, a free name
    stages = ("young", "old")

    def flows(self):
        return [
            Flow(self.chicks, origin="old", to="young", birth=True),
            Flow(0.4, origin="young", to="old"),
            Flow(self.survival, origin="old", to="old"),
        ]


BIRDS = cohorts.MatrixModel(
    survival=[[0, 0], [0.4, 0.6]], fertility=[[0, 1.5], [0, 0]], stages=Birds.stages
)


def test_the_beetles_are_replayed_and_resumed(only_replayed, tmp_path):
    with only_replayed():
        run = cohorts.simulate(Beetles(), 300)
    numbers = run.stage_number.values
    np.testing.assert_allclose(numbers[1:], lpa(numbers[:-1].T).T, rtol=1e-12)
    np.testing.assert_allclose(run.abundance, numbers.sum(axis=1))
    np.testing.assert_allclose(run.recruits[1:], numbers[1:, 0])
    cohorts.save(run.sel(time=[100]), tmp_path / "run.nc")
    rest = cohorts.simulate(Beetles(), 200, initial=cohorts.load(tmp_path / "run.nc"))
    xr.testing.assert_equal(rest, run.sel(time=slice(100, None)))


def test_the_papers_chaos_and_three_cycle():
    grid = cohorts.sweep(Beetles(), {"pupae_eaten": [0.35, 1.0]}, 2000, keep=10, workers=1)
    assert grid.regime.values.tolist() == ["irregular", "cycle"]
    assert grid.period[1] == 3


def test_the_equilibrium_and_where_it_turns_unstable():
    model = Beetles(pupae_eaten=0.0047, adult_death=0.5)
    steady, (numbers, radius) = cohorts.equilibrium(model), fixed_point(0.5)
    np.testing.assert_allclose(steady.stage_number, numbers)
    assert steady.spectral_radius == pytest.approx(radius)
    expected = brentq(lambda death: fixed_point(death)[1] - 1, 0.05, 0.4)
    found = cohorts.stability_threshold(model, "adult_death", (0.05, 0.4))
    assert found == pytest.approx(expected, abs=1e-4)


def test_individuals_are_whole_and_on_average_follow_the_equations():
    run = cohorts.simulate(
        Beetles(pupae_eaten=0.01), 1, method=cohorts.Individuals(area=1e4), seed=1
    )
    found, expected = 1e4 * run.stage_number[1], 1e4 * lpa([250, 5, 100], eaten=0.01)
    np.testing.assert_allclose(found, found.round())
    assert (abs(found - expected) < 4 * expected**0.5).all()


def test_demography_is_that_of_the_matrix():
    life, plain = cohorts.demography(Birds(), decompose=["survival"]), cohorts.demography(BIRDS)
    xr.testing.assert_allclose(life[list(plain)], plain)
    root = np.sqrt(0.6**2 + 4 * 0.4 * 1.5)  # λ = (survival + root) / 2
    np.testing.assert_allclose(life.sensitivity, [0.4 / root, (1 + 0.6 / root) / 2])
    np.testing.assert_allclose(life.rate_sensitivity.squeeze(), [0, (1 + 0.6 / root) / 2])


@pytest.mark.parametrize("kind", ["harvest_rate", "harvest_mortality", "harvest_quota"])
def test_stages_are_fished_as_in_the_matrix(kind, only_replayed):
    class Hunted(Birds):
        def selectivity(self):
            return {"old": 0.5}

    with only_replayed():
        run = cohorts.simulate(Hunted(**{kind: 0.2}), 5)
    plain = cohorts.simulate(BIRDS.replace(harvest_selectivity=[0, 0.5], **{kind: 0.2}), 5)
    xr.testing.assert_allclose(run.rename(stage_number="number"), plain)


def test_stages_can_be_weighed_counted_together_and_changed_by_an_event():
    class Weighed(Birds):
        @cohorts.output(unit="g")
        def mass(self):
            return {"young": 10, "old": 30}

        @cohorts.output()
        def everyone(self, population):
            return population.total()

        def event(self, state, year):
            return state.replace(young=0)

    run = cohorts.simulate(Weighed(harvest_quota=2000), 1)
    assert run.exploitation_rate[1] == pytest.approx(0.1)
    np.testing.assert_allclose(run.everyone, [1000, 450])
    np.testing.assert_allclose(run.total_biomass, [20_000, 450 * 30])


class Annual(cohorts.IntegralProjectionModel):
    """It sets seed and dies, so it has neither survival nor offspring of its own."""

    trait = cohorts.Trait("height", 0, 10, classes=40)
    stages = ("seeds",)

    def flows(self, z):
        return [
            Flow(z, to="seeds", birth=True),
            Flow(0.5, origin="seeds", to="seeds"),
            Flow(0.1, origin="seeds", to=cohorts.Normal(5, 0.7)),
        ]


@pytest.mark.parametrize("method", [cohorts.Mesh(), cohorts.MovingCohorts()])
def test_flows_can_stand_for_all_four_functions(method):
    run = cohorts.simulate(Annual(), 3, initial=State(seeds=100), method=method)
    np.testing.assert_allclose(run.stage_number.squeeze(), [100, 50, 75, 62.5])
    assert cohorts.demography(Annual()).population_growth_rate == pytest.approx(1)


def test_a_function_that_lacks_its_partner_is_not_ignored():
    class Growing(Annual):
        def growth(self, z):
            return cohorts.Normal(z, 1)

    class Surviving(Annual):
        def survival(self, z):
            return 0.5

    class Thinned(Beetles):
        def recruit_survival(self):
            return 0.5

    with pytest.raises(ModelError, match="needs a function named growth"):
        cohorts.simulate(Surviving(), 1)
    for model, lacking in [(Growing(), "survival"), (Thinned(), "trait")]:
        with pytest.warns(
            cohorts.CohortsWarning, match=f"does nothing: the model has no {lacking}"
        ):
            cohorts.simulate(model, 1)


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        (Flow(1, to="old"), "needs a stage as its origin"),
        (Flow(1, origin="old", to=cohorts.Normal(1, 1)), "must lead to one of its stages"),
        (Flow(1.2, origin="old", to="old"), "is 1.2 in the stage old"),
    ],
)
def test_a_bad_flow_is_named(flow, message):
    class Bad(Birds):
        def flows(self):
            return [flow]

    with pytest.raises(cohorts.CohortsError, match=message):
        cohorts.simulate(Bad(), 1)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Birds(), {"method": cohorts.Mesh(classes=9)}, "no classes to choose"),
        (Birds(), {"method": cohorts.MovingCohorts()}, "with one trait"),
        (Birds(), {"initial": State(cohorts.Cohorts(number=[1]))}, "has no Cohorts"),
        (Birds(harvest_rate=0.1, harvest_min_size=3), {}, "no sizes to limit"),
    ],
)
def test_what_needs_a_trait_is_refused(model, options, message):
    with pytest.raises(ParameterError, match=message):
        cohorts.simulate(model, 1, **options)
