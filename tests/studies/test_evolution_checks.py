"""Evolution where it could mislead: thresholds, kinds that die out and return, and failures."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import cohorts
from cohorts import Cohorts, Flow, ParameterError, State, evolution, invasion_fitness, parameter
from cohorts.engines.lifetime.steady_habitat import SteadyHabitat
from tests.evolving import Game, Ricker, RickerStages, ricker_fitness
from tests.examples import slow


class Flowering(cohorts.IntegralProjectionModel):
    """Sizes are drawn anew each year. Plants above the threshold flower, and mostly die."""

    threshold = parameter(4.5)
    bonus = parameter(0.0, about="a smooth effect of the threshold on seeds")
    trait = cohorts.Trait("z", 2, 8, classes=30)

    def flowers(self, z):
        return 1.0 * (z > self.threshold)

    def survival(self, z):
        return 0.8 - 0.7 * self.flowers(z)

    def growth(self, z):
        return cohorts.Normal(5, 0.5)

    def fecundity(self, z):
        return z * self.flowers(z) * np.exp(self.bonus * self.threshold)

    def offspring(self):
        return cohorts.Normal(5, 0.5)

    def offspring_survival(self, population):
        return 1 / (1 + population.total() / 1000)

    def gradient_by_hand(self, size):
        above, density = norm.sf(size, 5, 0.5), norm.pdf(size, 5, 0.5)
        deaths, seeds = 0.2 + 0.7 * above, 5 * above + 0.25 * density
        return density * (0.7 - size * deaths / seeds) + self.bonus * deaths


@pytest.mark.parametrize(("bonus", "classes"), [(0.05, 30), slow(0, 30), slow(0, 200)])
def test_a_threshold_on_a_mesh(bonus, classes):
    model, method = Flowering(bonus=bonus), cohorts.Mesh(classes=classes)
    found = evolution(model, {"threshold": (3, 5.4)}, points=2, method=method)
    miss = abs(found.threshold.item() - brentq(model.gradient_by_hand, 3, 5))
    assert miss < found.standard_error.item() < 3 / classes
    assert found.kind.item() == "continuously stable"
    gradient = found.selection_gradient.sel(resident=4.5)
    assert gradient == pytest.approx(model.gradient_by_hand(4.5), abs=0.004)


def test_a_rate_that_is_too_steep_for_the_mesh():
    class Steep(Flowering):
        def flowers(self, z):
            return 0.5 + 0.5 * np.tanh((z - self.threshold) / 0.05)

    with pytest.warns(cohorts.CohortsWarning, match="too steep for the classes"):
        found = evolution(Steep(), {"threshold": (3, 5.4)}, points=2)
    assert found.selection_gradient.isnull().all()


def test_a_mutants_threshold_is_rounded_with_a_warning():
    with pytest.warns(cohorts.CohortsWarning, match="round to steps of 0.2.*threshold = 4.55"):
        invasion_fitness(Flowering(threshold=4.45), {"threshold": [4.55]})
    found = invasion_fitness(Flowering(threshold=4.4), {"threshold": [4.6]})
    assert found.fitness.item() == pytest.approx(0.2 * Flowering().gradient_by_hand(4.5), rel=0.1)


@pytest.mark.slow
def test_a_whole_age_at_maturity():
    class Maturing(Ricker):
        maturity = parameter(2.0)

        def start(self):
            return State(Cohorts(number=[1.0] * 8, length=1, age=range(8)))

        def mortality(self, fish, lake):
            return 0.25 + 1.0 * (fish.age >= self.maturity)

        def fecundity(self, fish, lake):
            return 3 * (fish.age >= self.maturity) * (fish.age + 1) / (1 + lake.total(lambda _: 1))

    def lifetime_eggs(maturity):
        ages = np.arange(maturity, 60)
        return (ages + 1) @ np.exp(-0.25 * (ages + 1) - (ages + 1 - maturity))

    found = evolution(Maturing(), {"maturity": (0.5, 8)}, points=3)
    assert np.ceil(found.maturity.item()) == max(range(1, 9), key=lifetime_eggs)
    assert found.standard_error.item() == pytest.approx(0.5, abs=0.01)


class Annual(cohorts.IntegralProjectionModel):
    """A mutant's fitness is its `vigour` less the residents'."""

    effort = parameter(0.3)
    stages = ("plants",)

    def vigour(self):
        return -((self.effort - 0.52) ** 2) - (self.effort - 0.52) ** 3

    def flows(self, population):
        young = 2 * np.exp(self.vigour()) / (1 + population.plants)
        return [Flow(young, origin="plants", to="plants", birth=True)]


def test_a_corner_is_no_strategy():
    class Cornered(Annual):
        def vigour(self):
            return -abs(self.effort - 0.5)

    with pytest.warns(cohorts.CohortsWarning, match="NaN at effort = 0.5|turns round"):
        found = evolution(Cornered(), {"effort": (0, 1)}, points=3)
    assert found.sizes["strategy"] == 0
    assert found.selection_gradient.sel(resident=0.5).isnull()


def test_two_species_that_share_a_trait_have_no_common_gradient():
    class Shared(Annual):
        stages = ("plants", "weeds")

        def flows(self, population):
            young = 3 * np.exp(-self.effort) / (1 + population.weeds)
            weeds = Flow(young, origin="weeds", to="weeds", birth=True)
            return [*super().flows(population), weeds]

    with pytest.warns(cohorts.CohortsWarning, match="NaN at effort = 0.3|turns round"):
        found = evolution(Shared(), {"effort": (0.2, 0.4)}, points=2)
    assert found.selection_gradient.sel(resident=0.3).isnull()


def test_limits_far_wider_than_the_residents_can_live_in():
    class Narrow(Annual):
        def vigour(self):
            return -((self.effort - 0.52) ** 2)

    found = evolution(Narrow(), {"effort": (-100, 100)}, points=3)
    assert found.effort.values == pytest.approx([0.52], abs=1e-4)
    assert found.kind.item() == "continuously stable"


def test_selection_that_leads_to_extinction():
    class Doomed(Annual):
        def vigour(self):
            return self.effort - 50 * (self.effort > 0.7)

    with pytest.warns(cohorts.CohortsWarning, match=r"from 0.69\d* towards 0.70\d*, where"):
        found = evolution(Doomed(), {"effort": (0, 1)}, points=2)
    assert found.sizes["strategy"] == 0


class Ripening(cohorts.CohortModel):
    """Those that mature later have more eggs."""

    maturity = parameter(2.3)
    deaths = parameter(0.5)
    eggs = parameter(3.0)
    length = cohorts.individual_state()

    def start(self):
        return State(Cohorts(number=[1.0], length=[3.0]))

    def newborn(self):
        return 0

    def growth(self, fish, lake):
        return 1

    def mortality(self, fish, lake):
        return self.deaths

    def fecundity(self, fish, lake):
        eggs = self.eggs * self.maturity * (fish.length > self.maturity)
        return eggs / (1 + lake.total(lambda _: 1))


def test_a_strategy_that_nearby_mutants_invade_is_not_called_stable():
    """Between two whole ages, a later maturity gives more eggs at no cost."""

    class ShortLived(Ripening):
        def mortality(self, fish, lake):
            return self.deaths + 1000 * (fish.age > 7)

    with pytest.warns(cohorts.CohortsWarning, match="invades there, so its kind is undecided"):
        found = evolution(ShortLived(), {"maturity": (0.5, 4.5)}, points=2)
    assert found.kind.values.tolist() == ["undecided"]


# Mutants that decline, so that their oldest count the most.


def test_mutants_that_die_early_or_hardly_breed():
    deaths, eggs = np.array([0.5, 3, 50]), np.array([3, 0.01, 1e-8])
    found = invasion_fitness(Ripening(maturity=0.9), {"deaths": deaths, "eggs": eggs})
    expected = np.log1p(eggs / 3 * np.expm1(0.5)) - deaths[:, None]
    assert (abs(found.fitness - expected) < found.standard_error).all()
    assert found.standard_error.max() < 1e-6


def test_mutants_that_mature_late_or_never():
    def young(maturity, rate):
        return maturity * np.exp(-(0.5 + rate) * np.ceil(maturity)) / -np.expm1(-0.5 - rate)

    late = brentq(lambda rate: young(60.5, rate) - young(2.3, 0), -0.499, 0)
    found = invasion_fitness(Ripening(), {"maturity": [60.5, 1e6]})
    np.testing.assert_allclose(found.fitness, [late, -np.inf], atol=2e-7)
    with pytest.warns(cohorts.CohortsWarning, match="maturity = 190.5 failed.*foreseen"):
        assert invasion_fitness(Ripening(), {"maturity": [2, 190.5]}).fitness[1].isnull()


def test_the_error_is_honest_where_fecundity_rises_for_life():
    class Growing(Ripening):
        def fecundity(self, fish, lake):
            return self.eggs * fish.length / (1 + lake.total(lambda _: 1))

    def young(eggs, rate):
        return eggs / np.sinh((0.5 + rate) / 2) ** 2

    eggs = [0.3, 0.01, 0.002]
    expected = [brentq(lambda r, x=x: young(x, r) - young(3, 0), -0.499, 0) for x in eggs]
    found = invasion_fitness(Growing(), {"eggs": eggs})
    assert (abs(found.fitness - expected) < found.standard_error).all()


def test_a_mutant_that_hardly_breeds_in_a_cycle():
    found = invasion_fitness(Ricker(eggs=200), {"effort": [1e-3]})
    assert found.regime == "cycle"
    np.testing.assert_allclose(found.fitness, ricker_fitness(200, [1e-3]), atol=2e-7)


# Those who die out, and could return.


class Grazed(cohorts.IntegralProjectionModel):
    """Grazers persist from an effort of 2 on. There are then effort / 2 - 1 of them."""

    effort = parameter(4.0)
    stages = ("plants", "grazers")

    def start(self):
        return State(plants=1, grazers=0.1)

    def flows(self, population):
        plants, grazers = population.plants, population.grazers
        young = self.effort / (1 + plants + grazers)
        return [
            Flow(young, origin="plants", to="plants", birth=True),
            Flow(2 * plants / (1 + plants + grazers), origin="grazers", to="grazers", birth=True),
        ]


def test_another_species_among_the_stages_holds_no_mutants():
    found = invasion_fitness(Grazed(), {"effort": [2, 8]})
    np.testing.assert_allclose(found.fitness, np.log([0.5, 2]), atol=1e-8)


def grazed_fitness(effort, grazers):
    """Grazers hold the plants at 1 + grazers."""
    return np.log(effort / (2 + grazers)) - effort * np.log1p(grazers)


def test_a_stage_that_died_out_returns():
    class Tasty(Grazed):
        """Plants with more seeds lose more to grazers."""

        def flows(self, population):
            eaten = population.grazers / (1 + population.grazers)
            plants = Flow(
                self.effort / (1 + population.plants) * (1 - eaten) ** self.effort,
                origin="plants",
                to="plants",
                birth=True,
            )
            return [plants, super().flows(population)[1]]

    found = invasion_fitness(Tasty(effort=1.1), {"effort": [5]}, residents=[1.1, 1.2, 3])
    grazers = brentq(lambda x: grazed_fitness(3, x), 0, 1)
    expected = [np.log(5 / 1.1), np.log(5 / 1.2), grazed_fitness(5, grazers)]
    np.testing.assert_allclose(found.fitness[:, 0], expected, atol=1e-6)


def test_a_category_that_died_out_returns():
    class Web(cohorts.IntegralProjectionModel):
        """The same two, as categories and in other units."""

        effort = parameter(1.1)
        trait, second_trait = Flowering.trait, cohorts.Category("kind", ("plant", "grazer"))

        def start(self):
            return State(Cohorts(number=[1e9, 1e8], z=5, kind=["plant", "grazer"]))

        def survival(self, z):
            return 0

        def growth(self, z, kind):
            return cohorts.Normal(5, 0.5), kind

        offspring = growth

        def fecundity(self, z, kind, population):
            plants = population.total(lambda z, kind: kind == "plant") / 1e9
            grazers = population.total(lambda z, kind: kind == "grazer") / 1e9
            seeds = self.effort / (1 + plants) / (1 + grazers) ** self.effort
            return np.where(kind == "plant", seeds, 2 * plants / (1 + plants + grazers))

    found = invasion_fitness(Web(), {"effort": [5]}, residents=[1.1, 3])
    grazers = brentq(lambda x: grazed_fitness(3, x), 0, 1)
    assert found.fitness[1].item() == pytest.approx(grazed_fitness(5, grazers), abs=1e-6)


class Hunted(cohorts.CohortModel):
    """Predators hold the prey at 1, if there would be more. There are then 1 - 1 / effort."""

    effort = parameter(0.5)
    length = cohorts.individual_state()
    predators = cohorts.environment()

    def start(self):
        return State(Cohorts(number=[1.0], length=[1.0]), predators=0.1)

    def newborn(self):
        return 1

    def growth(self, fish, lake):
        return 0

    def birth_rate(self, fish, lake):
        return 1 + self.effort

    def mortality(self, fish, lake):
        return 1 + lake.total(lambda _: 1) + self.effort * lake.predators

    def intake(self, fish, lake):
        return 0

    def renewal(self, lake):
        return (lake.total(lambda _: 1) - 1) * lake.predators


@pytest.mark.parametrize(("predators", "expected"), [(0.1, 0.5), (0, 1)])
def test_a_predator_returns_to_an_equilibrium_if_it_was_in_the_start(predators, expected):
    start = Hunted().start().replace(predators=predators)
    found = invasion_fitness(Hunted(), {"effort": [3]}, residents=[0.5, 2], initial=start)
    np.testing.assert_allclose(found.fitness[:, 0], [2.5, expected], atol=1e-6)


class Eaten(Ricker):
    """Perch die out if fewer than 1 roach would survive a year. Many eggs attract them."""

    species = ("roach", "perch")

    def start(self):
        return State(dict.fromkeys(self.species, super().start().cohorts))

    def mortality(self, fish, lake):
        return 1

    def fecundity(self, fish, lake):
        roach, perch = (lake.total(lambda x, y=y: x.species == y) for y in self.species)
        if fish.species == "perch":
            return (np.e - 1) * 2 * roach / (1 + roach + perch)
        return (np.e - 1) * self.eggs_of(fish) / (1 + roach) / (1 + perch) ** self.eggs_of(fish)

    @cohorts.output()
    def eggs_of(self, fish):
        return self.eggs


@pytest.mark.slow
def test_a_species_that_died_out_returns():
    def young(eggs, perch):
        return eggs / (2 + perch) / (1 + perch) ** eggs

    found = invasion_fitness(Eaten(eggs=1.6), {"eggs": [5]}, residents=[1.6, 3], species="roach")
    ratios = np.array([5 / 1.6, young(5, brentq(lambda x: young(3, x) - 1, 0, 1))])
    np.testing.assert_allclose(found.fitness[:, 0], np.log1p((np.e - 1) * ratios) - 1, atol=1e-6)


# Failures.


class Faulty(Annual):
    def vigour(self):
        if 0.45 < self.effort < 0.49:
            raise ZeroDivisionError("a gap in the table")
        return super().vigour()


def test_a_resident_or_a_mutant_that_fails_is_nan():
    with pytest.warns(cohorts.CohortsWarning) as caught:
        found = invasion_fitness(Faulty(), {"effort": [0.46, 0.52]}, residents=[0.3, 0.47])
    residents, mutants = (str(x.message) for x in caught)
    assert "residents with effort = 0.47 failed" in residents
    assert "mutants with effort = 0.46 failed" in mutants
    assert "a gap in the table" in mutants
    assert found.regime.values.tolist() == ["fixed point", "failed"]
    np.testing.assert_allclose(found.fitness, [[np.nan, -Annual().vigour()], [np.nan] * 2])
    with pytest.raises(cohorts.ModelError, match="a gap in the table"):
        invasion_fitness(Faulty(), {"effort": [0.46]})


def test_a_cohort_mutant_that_fails_is_nan():
    class Overdone(Ricker):
        def fecundity(self, fish, lake):
            return np.where(self.effort > 2, np.nan, super().fecundity(fish, lake))

    with pytest.warns(cohorts.CohortsWarning, match="mutants with effort = 3 failed"):
        found = invasion_fitness(Overdone(eggs=20), {"effort": [0.7, 3]})
    np.testing.assert_allclose(found.fitness, [*ricker_fitness(20, [0.7]), np.nan], atol=2e-7)


@pytest.mark.parametrize(("upper", "points"), [(0.95, 3), (0.72, 2)])
def test_the_search_goes_round_residents_that_fail(upper, points):
    """They are met in the scan, or else by Brent's method."""
    with pytest.warns(cohorts.CohortsWarning, match="effort = 0.4[5-8].* failed"):
        found = evolution(Faulty(), {"effort": (0, upper)}, points=points)
    assert "failed" in found.regime
    assert found.effort.values == pytest.approx([0.52], abs=1e-5)


def test_residents_must_be_neutral_among_themselves(monkeypatch):
    monkeypatch.setattr(SteadyHabitat, "_rate", lambda *_: 0.01)
    with pytest.raises(cohorts.SimulationError, match="just like the residents"):
        invasion_fitness(Game(), {"x": [0.3]})


def test_ctrl_c_among_many_mutants_keeps_those_done():
    class Impatient(Annual):
        def vigour(self):
            if self.effort == 0.4:
                raise KeyboardInterrupt
            return super().vigour()

    efforts = np.arange(100) / 100
    with pytest.raises(cohorts.Interrupted, match="after 32 of 100 mutants") as stop:
        invasion_fitness(Impatient(), {"effort": efforts})
    expected = [Annual(effort=x).vigour() - Annual().vigour() for x in efforts[:32]]
    np.testing.assert_allclose(stop.value.partial.fitness, expected + [np.nan] * 68, atol=1e-9)


@pytest.mark.parametrize(
    ("study", "traits", "options"),
    [
        (evolution, {"effort": (1, 2)}, {"points": 10**10}),
        (evolution, {"effort": (1, 2)}, {"years": 10**10}),
        (invasion_fitness, {"effort": range(1, 10**10)}, {}),
        (invasion_fitness, dict.fromkeys(["effort", "eggs"], range(1, 10**4)), {}),
        (invasion_fitness, {"effort": [1]}, {"residents": range(1, 10**10)}),
        (invasion_fitness, {"effort": range(1, 2000)}, {"residents": range(1, 2000)}),
    ],
)
def test_absurd_sizes(study, traits, options):
    with pytest.raises(ParameterError, match="the limit is"):
        study(RickerStages(), traits, **options)
