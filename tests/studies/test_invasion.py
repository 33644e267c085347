"""Invasion fitness against closed forms, dense matrices, and simulations of both types."""

import functools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.signal import find_peaks
from scipy.stats import lognorm, norm

import cohorts
from cohorts import Cohorts, ParameterError, State, invasion_fitness, parameter
from cohorts.models import FoodWeb, Perch, PikeCannibalism
from tests.continuous import Blowfly, Shaded
from tests.evolving import (
    EarlyCost,
    Niche,
    OwnAppetite,
    Ricker,
    RickerStages,
    TwoSpecies,
    ricker_fitness,
)

EFFORTS = [0.7, 1.0, 1.2]


@pytest.mark.parametrize("kind", [Ricker, RickerStages])
@pytest.mark.parametrize(("eggs", "regime"), [(20, "fixed point"), (90, "cycle")])
def test_fitness_is_exact_at_a_fixed_point_and_in_a_cycle(kind, eggs, regime):
    found = invasion_fitness(kind(eggs=eggs), {"effort": EFFORTS})
    assert found.regime == regime
    np.testing.assert_allclose(found.fitness, ricker_fitness(eggs, EFFORTS), atol=2e-7)
    assert found.standard_error.max() < 1e-6


@pytest.mark.parametrize("kind", [Ricker, RickerStages])
def test_in_chaos_the_standard_error_is_honest(kind):
    expected, misses = ricker_fitness(700, EFFORTS, 200_000), []
    for k in range(4):
        start = kind().start()
        start = (
            start.replace(young=k)
            if kind is RickerStages
            else State(start.cohorts.replace(number=[1.0 + k]))
        )
        found = invasion_fitness(kind(eggs=700), {"effort": EFFORTS}, initial=start, years=400)
        assert found.regime == "irregular"
        assert abs(found.fitness.sel(effort=1)) < 1e-6
        misses += [((found.fitness - expected) / found.standard_error).values[[0, 2]]]
    assert 0.2 < np.sqrt(np.mean(np.square(misses))) < 2.5


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(10, 40), st.floats(0.3, 2))
def test_any_mutant_at_a_fixed_point(eggs, effort):
    crowding = (math.e**2 - 1) / eggs
    expected = math.log1p(eggs * effort * crowding) - 1 - effort**2
    found = invasion_fitness(RickerStages(eggs=eggs), {"effort": effort})
    assert found.fitness.item() == pytest.approx(expected, abs=1e-7)


def test_several_traits_give_all_combinations():
    found = invasion_fitness(Ricker(eggs=20), {"effort": EFFORTS, "eggs": [20, 30]})
    expected = np.log1p(found.effort * found.eggs * (math.e**2 - 1) / 20) - 1 - found.effort**2
    np.testing.assert_allclose(found.fitness, expected, atol=2e-7)


def test_residents_that_die_out_leave_a_gap():
    found = invasion_fitness(Ricker(eggs=20), {"effort": EFFORTS}, residents=[3, 0.5, 1.1])
    assert found.regime.values.tolist() == ["extinct", "fixed point", "fixed point"]
    assert found.fitness.sel(resident=3).isnull().all()
    expected = ricker_fitness(20, EFFORTS, resident=0.5)
    np.testing.assert_allclose(found.fitness.sel(resident=0.5), expected, atol=2e-7)
    with pytest.raises(cohorts.SimulationError, match="dies out"):
        invasion_fitness(Ricker(eggs=1), {"effort": EFFORTS})


def test_the_error_of_residents_that_die_out_survives_pickle():
    with pytest.raises(cohorts.SimulationError) as caught:
        invasion_fitness(RickerStages(eggs=1), {"effort": 1.2})
    again = pickle.loads(pickle.dumps(caught.value))
    assert (type(again), str(again)) == (caught.type, str(caught.value))
    assert "dies out" in str(again)


def test_the_error_of_fitness_falls_with_rtol():
    (exact,) = ricker_fitness(20, [1.2])
    rough, fine = (
        abs(invasion_fitness(EarlyCost(eggs=20), {"effort": 1.2}, rtol=rtol).fitness.item() - exact)
        for rtol in (1e-3, 1e-10)
    )
    assert fine < 1e-8 < rough / 100


class Biennial(Ricker):
    """Residents are born in every other year. A mutant born in between would meet nobody."""

    def start(self):
        return State(Cohorts(number=[1.0], length=[1.0], age=[0]))

    def mortality(self, fish, lake):
        return (
            0.1 + 100 * (fish.age > 1) + lake.total(lambda other: other.age == 1) * (fish.age == 1)
        )

    def fecundity(self, fish, lake):
        return self.eggs * (fish.age == 1)


def test_mutants_are_born_only_in_the_years_in_which_residents_breed():
    found = invasion_fitness(Biennial(eggs=3), {"eggs": [2, 3, 4]})
    np.testing.assert_allclose(found.fitness, np.log(found.eggs / 3) / 2, atol=2e-7)


class Mothers(Ricker):
    """The young depend on their mother, in a state that changes nothing."""

    def newborn(self, mother):
        return 1 + mother.length / 10


class Movers(Ricker):
    """So does a change of category."""

    site = cohorts.individual_state(values=("lake", "river"))

    def start(self):
        return State(Cohorts(number=[1.0], length=[1.0], age=[1], site=["lake"]))

    def newborn(self):
        return {"length": 1, "site": "lake"}

    def after_spawning(self, fish, lake):
        return {"site": {"lake": 0.5, "river": 0.5}}


class Varied(Ricker):
    """Its mortality calls growth and newborn, and must get their answers unchanged."""

    def newborn(self):
        return cohorts.Normal(1, 0.1)

    def mortality(self, fish, lake):
        return self.newborn().mean * self.growth(fish, lake) + self.effort**2


@pytest.mark.parametrize("kind", [Mothers, Movers, Varied])
def test_other_ways_of_breeding(kind):
    method = cohorts.MovingCohorts(offspring_nodes=3)
    found = invasion_fitness(kind(eggs=20), {"effort": EFFORTS}, years=100, method=method)
    np.testing.assert_allclose(found.fitness, ricker_fitness(20, EFFORTS), atol=1e-6)


@pytest.mark.parametrize(("eggs", "within"), [(20, 2e-7), (700, 0.03)])
def test_one_of_several_species_mutates(eggs, within):
    found = invasion_fitness(TwoSpecies(eggs=eggs), {"effort": EFFORTS}, species="roach", years=400)
    np.testing.assert_allclose(found.fitness, ricker_fitness(eggs, EFFORTS), atol=within)


def test_the_species_must_be_named_only_if_it_is_in_doubt():
    assert invasion_fitness(TwoSpecies(), {"perch_eggs": 40}).attrs["species"] == "perch"
    with pytest.raises(ParameterError, match="species='perch'"):
        invasion_fitness(TwoSpecies(), {"effort": 1})
    with pytest.raises(ParameterError, match="mutant roach depends"):
        invasion_fitness(TwoSpecies(), {"perch_eggs": 40}, species="roach")


class Written(Ricker):
    """With math, a property, super() and a whole number."""

    litters: int = parameter(1)

    @property
    def cost(self):
        return math.pow(self.effort, 2)

    def mortality(self, fish, lake):
        return {"old age": 1, "effort": self.cost}

    def fecundity(self, fish, lake):
        return self.litters * super().fecundity(fish, lake)


def test_a_model_written_otherwise():
    found = invasion_fitness(Written(eggs=20), {"effort": 1.2, "litters": [1, 2]})
    expected = np.log1p(1.2 * np.array([1, 2]) * (math.e**2 - 1)) - 1 - 1.2**2
    np.testing.assert_allclose(found.fitness[0], expected, atol=2e-7)


@pytest.mark.parametrize("harvest", [{"harvest_rate": 0.5}, {"harvest_mortality": math.log(2)}])
def test_a_fishery_selects_for_avoiding_the_gear(harvest):
    """It spares those in their first year, so a matrix of two ages has the answer."""

    class Shy(Ricker):
        boldness = parameter(1.0)

        def selectivity(self, fish):
            return self.boldness

    def growth_rate(spared, young):
        matrix = np.exp(-2) * np.array([[young, young * spared], [1, spared]])
        return np.log(abs(np.linalg.eigvals(matrix)).max())

    young = brentq(lambda x: growth_rate(0.5, x), 0, 20)
    spared = 0.75 if "harvest_rate" in harvest else 0.5**0.5
    found = invasion_fitness(Shy(eggs=20, **harvest), {"boldness": 0.5})
    assert found.fitness.item() == pytest.approx(growth_rate(spared, young), abs=2e-7)


def test_continuous_births_against_the_euler_lotka_equation():
    model = Blowfly(eggs=4)
    adults = model.adults_by_hand()

    def by_hand(delay):
        def young(r):
            return 4 * np.exp(-adults - (0.5 + r) * delay) / (0.5 + r) - 1

        return brentq(young, -0.49, 1)

    found = invasion_fitness(model, {"delay": [1.5, 2, 3]})
    assert found.regime == "fixed point"
    np.testing.assert_allclose(found.fitness, [*map(by_hand, found.delay.values)], atol=1e-7)


def test_sums_over_pairs_follow_the_mutants_own_growth():
    """A plant that grows at another speed is, at each age, as tall as residents of another age."""

    class Racing(Shaded):
        speed = parameter(1.0)

        def growth(self, plant, lake):
            return self.speed

        def mortality(self, plant, lake):
            above = lake.total(lambda other: other.height / (other.height + plant.height))
            return self.deaths + self.shade * above

    class Both(Racing):
        species = ("resident", "mutant")

        def growth(self, plant, lake):
            return 1.3 if plant.species == "mutant" else 1

    start = Racing().start().cohorts
    both = State({"resident": start, "mutant": start.replace(number=[1e-7])})
    method = cohorts.MovingCohorts(cohorts_per_year=6)
    run = cohorts.simulate(Both(), 40, initial=both, method=method)
    expected = np.diff(np.log(run.abundance.sel(species="mutant")[-2:])).item()
    found = invasion_fitness(Racing(), {"speed": [1, 1.3]}, stability=False)
    np.testing.assert_allclose(found.fitness, [0, expected], rtol=0.01, atol=1e-7)


def blowflies_beside_residents(eggs, deaths, delay):
    """The delay equations of both types by the trapezoid rule, over whole turns of the cycle."""
    step, lags = 0.01, np.array([200, round(100 * delay)])
    adults, alive = np.ones((10_000, 2)), np.exp(-deaths * step)

    def maturing(k):
        laid = eggs * adults[k - lags, [0, 1]] * np.exp(-adults[k - lags, 0])
        return laid * alive**lags

    for k in range(lags.max(), len(adults) - 1):
        adults[k + 1] = alive * adults[k] + step / 2 * (alive * maturing(k) + maturing(k + 1))
    first, last = find_peaks(adults[:, 0])[0][[-11, -1]]
    return np.log(adults[last, 1] / adults[first, 1]) / (step * (last - first))


@pytest.mark.filterwarnings("ignore:The result is coarse")
def test_an_unstable_equilibrium_is_not_taken_for_the_attractor():
    """There the later mutant would have -0.233. Deaths at all ages lower fitness by their rate."""

    class Costly(Blowfly):
        cost = parameter(0.0)

        def mortality(self, fly, lake):
            return self.deaths + self.cost

    model, method = Costly(eggs=400, deaths=1.5), cohorts.MovingCohorts(cohorts_per_year=12)
    found = invasion_fitness(model, {"cost": [0, 0.1], "delay": [2, 2.5]}, years=200, method=method)
    assert found.regime == "cycle"
    later = blowflies_beside_residents(400, 1.5, 2.5)
    np.testing.assert_allclose(found.fitness, [[0, later], [-0.1, later - 0.1]], atol=1e-3)


class Annual(Niche):
    """Half die in a year, and the others breed at its end."""

    birth_rate = None

    def mortality(self, bird, lake):
        return math.log(2)

    def fecundity(self, bird, lake):
        return np.exp(self.rate - super().mortality(bird, lake))


@pytest.mark.parametrize("beaks", [[-0.3], [-0.3, 0.8]])
def test_an_inherited_state_among_residents_of_one_type_or_two(beaks):
    model, beaks, mutants = Annual(), np.array(beaks), np.array([-0.3, 0.3, 1.5])

    def rivalry(own):
        return np.exp(-(((own[:, None] - beaks) / 0.5) ** 2) / 2)

    breeders = np.linalg.solve(rivalry(beaks), model.capacity(beaks))
    young = np.exp(0.8 * (1 - rivalry(mutants) @ breeders / model.capacity(mutants)))
    start = State(Cohorts(number=breeders, length=1, beak=beaks))
    found = invasion_fitness(model, {"beak": mutants}, initial=start, years=100)
    np.testing.assert_allclose(found.fitness, np.log((1 + young) / 2), atol=1e-5)


# Whose parameter is it?


def simulated_beside_residents(preset, trait, value, years, period):
    """Perch of two species, written out by hand."""

    class Both(OwnAppetite):
        species = ("resident", "mutant")

        def appetite(self, fish):
            return value if trait == "voracity" and fish.species == "mutant" else self.voracity

        def mature(self, fish):
            own = trait == "maturation_mass" and fish.species == "mutant"
            return fish.irreversible_mass >= (value if own else self.maturation_mass)

    model = Both.preset(preset, extinction_density=1e-22)
    start = Perch.presets[preset].start
    rare = start.cohorts.replace(number=1e-7 * start.cohorts.number)
    both = State({"resident": start.cohorts, "mutant": rare}, resource=start.resource)
    run = cohorts.simulate(model, years, initial=both, rtol=1e-8)
    share = np.log(run.abundance.sel(species="mutant") / run.abundance.sel(species="resident"))
    return (share[-1] - share[-1 - period]).item() / period


@pytest.mark.parametrize(
    ("preset", "kind", "trait", "value", "period"),
    [
        ("fixed_point", OwnAppetite, "voracity", 204, 1),
        ("fixed_point", Perch, "maturation_mass", 5.5, 1),
        ("four_year", Perch, "maturation_mass", 5.5, 4),
    ],
)
def test_perch_agree_with_a_simulation_of_both(preset, kind, trait, value, period):
    model = kind.preset(preset)
    found = invasion_fitness(model, {trait: [getattr(model, trait), value]}).fitness.values
    expected = simulated_beside_residents(preset, trait, value, 200, period)
    assert abs(expected) > 1e-3
    np.testing.assert_allclose(found, [0, expected], rtol=0.01, atol=1e-7)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (Perch.preset("fixed_point"), "voracity"),
        (Perch.preset("fixed_point"), "window_optimum"),
        (Perch.preset("fixed_point"), "resource_capacity"),
        (PikeCannibalism(mesh_size=100), "cannibalism_intensity"),
        (PikeCannibalism(mesh_size=100), "cannibal_saturation"),
        (PikeCannibalism(mesh_size=100), "victim_ratio_log_sd"),
        (PikeCannibalism(mesh_size=100), "competition_mortality"),
        (Shaded(), "shade"),
    ],
)
def test_the_parameters_of_an_encounter_are_refused(model, name):
    with pytest.raises(ParameterError, match=f"(?s)not clear whose {name}.*def {name}_of"):
        invasion_fitness(model, {name: [1.1 * getattr(model, name) + 1e-6]})


def within(self, fish, lake):
    return 2 + lake.total(lambda other: self.effort * other.length)


def hoisted(self, fish, lake):
    effort = self.effort
    return 2 + lake.total(lambda other: effort * other.length)


def factored_out(self, fish, lake):
    return 2 + 0.1 * self.effort**2 * fish.length * lake.total(lambda other: other.length)


def by_a_helper(self, fish, lake):
    return 2 + lake.total(self.danger)


def on_the_victims_side(self, fish, lake):
    return 2 + self.danger(fish) * lake.total(lambda other: other.length) - lake.total(self.danger)


def on_one_branch(self, fish, lake):
    return 2 + lake.total(lambda other: self.effort if other.length > 1000 else 0)


@pytest.mark.parametrize(
    "mortality", [within, hoisted, factored_out, by_a_helper, on_the_victims_side, on_one_branch]
)
def test_the_trap_however_it_is_written(mortality):
    functions = {"mortality": mortality, "danger": lambda self, x: self.effort * x.length}
    with pytest.raises(ParameterError, match="not clear whose effort"):
        invasion_fitness(type("Cannibals", (Ricker,), functions)(), {"effort": EFFORTS})


def test_a_value_that_is_kept_for_all_is_refused():
    class Kept(Ricker):
        @functools.cached_property
        def deaths(self):
            return 1 + self.effort**2

        def mortality(self, fish, lake):
            return self.deaths

    with pytest.raises(ParameterError, match=r"Kept\.deaths is computed from effort"):
        invasion_fitness(Kept(), {"effort": EFFORTS})


def test_a_table_with_gaps_is_not_taken_to_depend_on_the_trait():
    class Tabled(Ricker):
        deaths = np.array([1.0, np.nan])

        def mortality(self, fish, lake):
            return self.deaths[0] + self.effort**2

    found = invasion_fitness(Tabled(), {"effort": EFFORTS})
    np.testing.assert_allclose(found.fitness, ricker_fitness(10, EFFORTS), atol=2e-7)


def test_a_state_must_be_inherited():
    class Drifting(Niche):
        def newborn(self, mother):
            return {"length": 1, "beak": 0.9 * mother.beak - 0.04}

    with pytest.raises(ParameterError, match="must stay the same for life and in its young"):
        invasion_fitness(Drifting(), {"beak": [0.5]}, stability=False)
    with pytest.raises(ParameterError, match="not inherited"):
        invasion_fitness(Ricker(), {"length": [2]})


# IPMs


class Plant(cohorts.IntegralProjectionModel):
    """Tall plants shade the seedlings, and pay for their height in seeds."""

    height = parameter(1.0)
    trait = cohorts.Trait("z", -6, 10, classes=40)

    def survival(self, z):
        return 0.7 + 0 * z

    def growth(self, z):
        return cohorts.Normal(0.5 * z + self.height, 0.8)

    def fecundity(self, z):
        return np.exp(0.3 * z - self.height**2 / 4)

    @cohorts.output()
    def shade(self, z):
        return 0.01 * self.height * np.exp(0.2 * z)

    def recruit_survival(self, z, population):
        return np.exp(-population.total(self.shade))

    def offspring(self, z):
        return cohorts.Normal(0, 0.8)

    def selectivity(self, z):
        return 1 / (1 + np.exp(self.height - z))


def plant_by_hand(heights, harvest_rate=0.0):
    """The residents' shade is whatever makes their growth rate 1."""
    z = np.linspace(-5.8, 9.8, 40)

    def growth_rate(height, light):
        spared = 1 - harvest_rate / (1 + np.exp(height - z))
        old = 0.7 * spared * norm.pdf(z[:, None], 0.5 * z + height, 0.8)
        young = light * np.outer(norm.pdf(z, 0, 0.8), np.exp(0.3 * z - height**2 / 4))
        return np.log(abs(np.linalg.eigvals(0.4 * (old + young))).max())

    light = brentq(lambda x: growth_rate(1, x), 0, 1)
    return [growth_rate(x, light) for x in heights]


@pytest.mark.parametrize("harvest", [{}, {"harvest_rate": 0.3}, {"harvest_quota": 8}])
def test_an_ipm_against_dense_matrices(harvest):
    model, rate = Plant(**harvest), harvest.get("harvest_rate", 0)
    if "harvest_quota" in harvest:
        rate = cohorts.simulate(model, 400).exploitation_rate[-1].item()
    found = invasion_fitness(model, {"height": [0.6, 1, 1.5]})
    np.testing.assert_allclose(found.fitness, plant_by_hand([0.6, 1, 1.5], rate), atol=1e-6)


def pike_beside_residents(model, variance, years):
    """Both types on one mesh, from the equations at the top of the model's file."""
    x = 5 + (np.arange(model.mesh_size) + 0.5) * 125 / model.mesh_size
    attack, eggs = model.attack(x[None, :], x[:, None]), model.fecundity(x)  # [victim, cannibal]

    def sizes(mean, sd):
        spread = np.sqrt(np.log1p((sd / mean) ** 2))
        shares = lognorm.pdf(x[:, None], spread, scale=mean * np.exp(-(spread**2) / 2))
        return shares / shares.sum(axis=0)

    def escaping(numbers):
        return np.exp(-attack @ (numbers / (1 + 0.1 * numbers @ attack)))

    growth = sizes(x + np.maximum(0, 0.21 * (109 - x)), 5 * np.exp(-0.015 * x))
    numbers, shares = np.ones((len(x), 2)), []
    for _ in range(years):
        laid, alive = eggs @ numbers, model.background_survival(x) * escaping(numbers[:, 0])
        numbers = growth @ (alive[:, None] * numbers)
        variances = np.array([model.offspring_length_variance, variance])
        young = sizes(np.exp(3.85) * laid[0] ** -0.04, np.sqrt(variances)) * laid
        numbers += young * 4e-4 / (1 + 1e-8 * laid[0]) * escaping(numbers[:, 0])[:, None]
        shares.append(np.log(numbers[:, 1].sum() / numbers[:, 0].sum()))
    return np.polyfit(np.arange(years // 2), shares[years // 2 :], 1)[0]


@pytest.mark.parametrize(("resident", "regime"), [(3, "cycle"), (15, "fixed point")])
def test_pike_agree_with_a_simulation_of_both(resident, regime):
    model = PikeCannibalism(offspring_length_variance=resident, mesh_size=150)
    found = invasion_fitness(model, {"offspring_length_variance": resident + 1}, years=600)
    assert found.regime == regime
    expected = pike_beside_residents(model, resident + 1, 1000)
    assert found.fitness.item() == pytest.approx(expected, rel=0.005)


class Morphs(cohorts.IntegralProjectionModel):
    trait, second_trait = Plant.trait, cohorts.Category("height", (1, 2))
    seeds = parameter(1.0)

    def start(self):
        return State(Cohorts(number=[10], z=[0], height=[1]))

    def survival(self, z):
        return 0.7 + 0 * z

    def growth(self, z, height):
        return cohorts.Normal(0.5 * z + height, 0.8), height

    def fecundity(self, z, height):
        return self.seeds * np.exp(0.3 * z - height**2 / 4)

    def recruit_survival(self, z, population):
        return np.exp(-0.01 * population.total())

    def offspring(self, z, height):
        return cohorts.Normal(0, 0.8), height


def test_an_ipms_category_that_is_inherited():
    found = invasion_fitness(Morphs(), {"height": [1, 2]})
    np.testing.assert_allclose(found.fitness, plant_by_hand([1, 2]), atol=1e-5)
    # The other morph would do better or worse, but no mutant of this one belongs to it.
    assert abs(invasion_fitness(Morphs(), {"seeds": [1]}).fitness) < 1e-9


def test_an_ipms_closure_and_a_stages_factor_are_refused():
    class Closure(Plant):
        def recruit_survival(self, z, population):
            height = self.height
            return np.exp(-population.total(lambda z: 0.01 * height))

    class Eaten(RickerStages):
        def crowding(self, population):
            return np.where(True, 0.1 * self.effort, 0)

    class ThroughMath(Plant):
        def recruit_survival(self, z, population):
            return math.exp(-0.01 * math.sqrt(self.height) * population.total())

    for model, name in [(Closure(), "height"), (ThroughMath(), "height"), (Eaten(), "effort")]:
        with pytest.raises(ParameterError, match=f"not clear whose {name}"):
            invasion_fitness(model, {name: [1.2]})


@pytest.mark.parametrize(
    ("model", "mutants", "options", "message"),
    [
        (Ricker, {"effort": 1}, {}, "not its class"),
        (FoodWeb(), {"effort": 1}, {}, "cannot take FoodWeb"),
        (Ricker(), [1, 2], {}, "Give the trait by name"),
        (Ricker(), {"efort": 1}, {}, "Did you mean 'effort'"),
        (Ricker(), {"effort": []}, {}, "list of numbers"),
        (Ricker(), {"effort": [-1]}, {}, "must be > 0"),
        (Ricker(), {"season_length": 2}, {}, "same for everyone"),
        (Ricker(), {"effort": 1}, {"years": 5}, "years must be from 40"),
        (Ricker(), {"effort": 1}, {"method": cohorts.Individuals(area=1)}, "without chance"),
        (Ricker(), {"effort": 1, "eggs": 1}, {"residents": [1]}, "one trait"),
        (Biennial(), {"effort": 2}, {}, "selection cannot act"),
        (PikeCannibalism(mesh_size=100), {"mesh_upper": 140}, {}, "moves the mesh"),
    ],
)
def test_bad_requests(model, mutants, options, message):
    with pytest.raises(ParameterError, match=message):
        invasion_fitness(model, mutants, **options)
