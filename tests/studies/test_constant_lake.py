"""Equilibria with continuous births, against closed forms, published values and runs."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq, curve_fit
from scipy.special import lambertw

import cohorts
from cohorts import Cohorts, MovingCohorts, State, parameter
from cohorts.engines import registry
from cohorts.engines.lifetime.growth_rate import growth_rate
from cohorts.studies.requests import checked_run
from tests.continuous import Blowfly, Indeterminate, Shaded, exponents
from tests.examples import Daphnia, slow
from tests.food_chain import FoodChain


def everyone(found):
    return found.abundance + found.young_of_year


def test_daphnia_has_its_closed_form_and_a_run_stays_there():
    length = (0.1 * 1.1 * 2.1 / (2 * 0.75)) ** (1 / 3)
    resource = length / (1 - length)
    births = 0.75 * 0.5 * resource * (1 - resource / 3)
    found = cohorts.equilibrium(Daphnia(), method=MovingCohorts(cohorts_per_year=10))
    older = births * np.exp(-0.1) / 0.1
    ours = [found.resource, found.births, found.abundance, found.recruits, found.mean_length]
    mean = length * (1 - np.exp(-1) / 11)
    expected = [resource, births, older, older * (1 - np.exp(-0.1)), mean]
    np.testing.assert_allclose(ours, expected, rtol=1e-8)
    assert found.stable and found.spectral_radius.long_name.startswith("upper limit")
    run = cohorts.simulate(Daphnia(), 5, initial=found)
    for name in ("resource", "births", "abundance", "young_of_year", "mean_length"):
        np.testing.assert_allclose(run[name], found[name], rtol=2e-4)


def test_the_food_chain_has_its_published_equilibria_and_both_are_unstable():
    found = cohorts.equilibrium(FoodChain(resource_capacity=3.89805282e-4))
    ours = [found.predators, found.resource, found.births / 10]
    np.testing.assert_allclose(ours, [1.32971757e-4, 2.39602167e-4, 2.92630486e-4], rtol=1e-7)
    model = FoodChain(resource_capacity=3.9659642e-4)
    alone = cohorts.equilibrium(model, initial=model.start().replace(predators=0))
    ours = [alone.predators, alone.resource, alone.births / 10]
    np.testing.assert_allclose(ours, [0, 8.85690297e-6, 3.69660195e-6], rtol=1e-7)
    assert not found.stable and not alone.stable


@pytest.mark.filterwarnings("ignore:One cohort of continuous births holds")
def test_a_disturbance_of_the_food_chain_fades_by_the_leading_multiplier():
    model = FoodChain(resource_capacity=2.2e-4, extinction_density=1e-11)
    found = cohorts.equilibrium(model, method=MovingCohorts(cohorts_per_year=10))
    run = cohorts.simulate(model, 170, initial=found.assign(predators=found.predators * 1.05))
    time, predators = run.time.values[40:], run.predators.values[40:] / found.predators.item()

    def wave(t, level, cosine, sine, rate, turn):
        return level + np.exp(rate * t) * (cosine * np.cos(turn * t) + sine * np.sin(turn * t))

    rate, turn = curve_fit(wave, time, predators, [1, 0.01, 0.01, 0, 0.14])[0][3:]
    assert found.stable
    assert exponents(found)[0] == pytest.approx(rate + 1j * turn, abs=1e-3)


@pytest.mark.parametrize(
    ("q", "expected"),
    [
        (1, [0.22, 0.03553738, 0.5323024 + 0.2767885]),
        (0.9382634, [0.2155930, 0.01758857, 0.4194359 + 0.3916582]),
    ],
)
def test_indeterminate_growth_has_its_published_equilibria(q, expected):
    """In so short a year, all but 2e-7 of the biomass is older than that."""
    found = cohorts.equilibrium(Indeterminate(q=q, season_length=1e-4))
    ours = [found.resource, found.births / 1e-4, found.total_biomass]
    np.testing.assert_allclose(ours, expected, rtol=3e-6)


def test_a_mutant_lives_in_the_residents_lake():
    """At the singular strategy, 0.938266, no mutant on either side can invade."""
    for q, signs in [(0.9, [-1, 1]), (0.938266, [-1, -1]), (1.0, [1, -1])]:
        model = Indeterminate(q=q)
        problem = registry.steady_problem(model, checked_run(model, 1, None, None)[0]).solved()
        life, (around, _) = problem.life, problem.lake()
        assert growth_rate(life, 0, around) == pytest.approx(0, abs=1e-10)
        mutants = [life.replace(model.replace(q=q + step)) for step in (-1e-3, 1e-3)]
        assert [np.sign(growth_rate(mutant, 0, around)) for mutant in mutants] == signs


@pytest.mark.filterwarnings("ignore:.*only an upper limit")
@settings(max_examples=12)
@given(st.floats(0.3, 6), st.floats(0.2, 1), st.floats(0.5, 8))
def test_the_blowfly_has_the_roots_of_its_delay_equation(adults, deaths, delay):
    model = Blowfly(eggs=deaths * np.exp(adults + deaths * delay), deaths=deaths, delay=delay)
    found = cohorts.equilibrium(model, method=MovingCohorts(cohorts_per_year=1))
    assert found.births == pytest.approx(adults * deaths * np.exp(deaths * delay), rel=1e-8)
    root = lambertw(deaths * delay * (1 - adults) * np.exp(deaths * delay)) / delay - deaths
    assert found.stable == (root.real < 0)
    if root.real > -0.5 * deaths:
        assert exponents(found)[0] == pytest.approx(root, abs=1e-4)


def test_a_root_far_from_the_axis_is_found():
    found = cohorts.equilibrium(Blowfly(eggs=0.5 * np.e**3))
    assert exponents(found)[0] == pytest.approx(lambertw(-np.e) / 2 - 0.5, abs=2e-3)


class Shrinking(Daphnia):
    """Its number, and the sums of its length and of the square of that, obey closed equations."""

    capacity = parameter(3.0)

    def renewal(self, lake):
        return 0.5 * lake.resource * (1 - lake.resource / self.capacity)

    def growth(self, flea, lake):
        return self.satiation(lake) - flea.length


@pytest.mark.parametrize(
    ("fertility", "deaths", "capacity", "stable"),
    [(0.75, 0.2, 3, True), (3, 0.3, 3, True), (3, 0.5, 10, False)],
)
def test_the_multipliers_are_those_of_the_closed_equations(fertility, deaths, capacity, stable):
    """Each leading root is above -deaths / 2, the limit down to which roots are sought."""

    def rates(y):
        resource, number, lengths, squares = y
        f = resource / (1 + resource)
        return np.array(
            [
                0.5 * resource * (1 - resource / capacity) - f * squares,
                fertility * f * squares - deaths * number,
                f * number - (1 + deaths) * lengths,
                2 * f * lengths - (2 + deaths) * squares,
            ]
        )

    f = (deaths * (1 + deaths) * (2 + deaths) / (2 * fertility)) ** (1 / 3)
    resource = f / (1 - f)
    squares = 0.5 * resource * (1 - resource / capacity) / f
    y = np.array(
        [resource, fertility * f * squares / deaths, (2 + deaths) * squares / 2 / f, squares]
    )
    roots = np.linalg.eigvals([rates(y + 1e-20j * unit).imag * 1e20 for unit in np.eye(4)])
    leading = max(roots, key=lambda root: (root.real, root.imag))
    found = cohorts.equilibrium(
        Shrinking(fertility=fertility, death_rate=deaths, capacity=capacity)
    )
    assert found.stable == (leading.real < 0) == stable
    assert exponents(found)[0] == pytest.approx(leading, abs=2e-5)


def test_an_absent_predator_has_its_own_multiplier():
    class Hunted(Blowfly):
        spiders = cohorts.environment()

        def intake(self, fly, lake):
            return 0

        def renewal(self, lake):
            return lake.spiders * (lake.total(self.mature) - 1)

    found = cohorts.equilibrium(Hunted(), initial=State(Blowfly().start().cohorts, spiders=0))
    assert found.spiders == 0
    assert found.spectral_radius == pytest.approx(np.exp(Hunted().adults_by_hand() - 1), rel=1e-7)


class Cannibal(Shrinking):
    """With a window, a sum within a sum, and an `if` on the victim alone."""

    def attack(self, hunter, victim):
        ratio = (victim.length + 0.1) / (hunter.length + 0.1)
        return np.interp(ratio, [0.1, 0.3, 0.8], [0, 0.3, 0]) if victim.length < 0.25 else 0

    def hunger(self, hunter, lake):
        return 1 / (1 + 5 * lake.total(lambda victim: self.attack(hunter, victim)))

    def mortality(self, flea, lake):
        return 0.3 + lake.total(lambda other: self.attack(other, flea) * self.hunger(other, lake))


@pytest.mark.slow
def test_a_run_of_cannibals_converges_to_their_equilibrium():
    model, errors = Cannibal(fertility=3, extinction_density=1e-6), []
    for count in (4, 16):
        found = cohorts.equilibrium(model, method=MovingCohorts(cohorts_per_year=count))
        run = cohorts.simulate(model, 3, initial=found)
        errors.append(abs(run.births / found.births - 1).max().item())
    assert errors[1] < min(1e-3, errors[0] / 6)


class Rivals(Blowfly):
    """Lotka and Volterra's competition, in adults."""

    species = ("early", "late")
    overlap = parameter(0.5)

    def start(self):
        return State(dict.fromkeys(self.species, Cohorts(number=[1.0], days=[5.0])))

    def mature(self, fly):
        return fly.days > {"early": self.delay, "late": 3}[fly.species]

    def birth_rate(self, fly, lake):
        def rival(other):
            return self.mature(other) * (1 if other.species == fly.species else self.overlap)

        return self.eggs * self.mature(fly) * np.exp(-lake.total(rival))


@pytest.mark.parametrize("overlap", [0.5, 0.9])
def test_two_species_coexist_or_one_dies_out(overlap):
    alone = np.log(16) - 0.5 * np.array([2, 3])
    both = np.linalg.solve([[1, overlap], [overlap, 1]], alone)
    found = cohorts.equilibrium(Rivals(overlap=overlap))
    np.testing.assert_allclose(found.adults, both if both.min() > 0 else [alone[0], 0], rtol=1e-8)
    assert found.stable


def test_the_yearly_catch_of_a_fishery():
    class Fished(Blowfly):
        @cohorts.output(unit="g")
        def mass(self, fly):
            return fly.days

    model = Fished(season_length=0.5, harvest_mortality=0.1, harvest_min_size=2.0)
    found = cohorts.equilibrium(model)
    adults = np.log(8 / (0.5 + 0.2)) - 1
    assert found.catch_number == pytest.approx(0.1 * adults, rel=1e-8)
    assert found.catch_biomass == pytest.approx(0.1 * adults * (2 + 1 / 0.7), rel=1e-8)


def test_newborn_that_differ_in_size_and_sex():
    class Varied(Blowfly):
        sex = cohorts.individual_state(values=("female", "male"))

        def start(self):
            return State(Cohorts(number=[1.0], days=[5.0], sex=["female"]))

        def newborn(self):
            return {"days": cohorts.Normal(0, 0.2), "sex": {"female": 0.4, "male": 0.6}}

        def growth(self, fly, lake):
            return 1

        def birth_rate(self, fly, lake):
            return super().birth_rate(fly, lake) * (fly.sex == "female")

    method = MovingCohorts(offspring_nodes=5, cohorts_per_year=2)
    found = cohorts.equilibrium(Varied(eggs=150), method=method)
    adults = np.log(0.4 * 300) - 1 + 0.1**2 / 2
    assert found.adults == pytest.approx(adults, rel=1e-8)

    def characteristic(root):  # the delay is normal too
        spread = np.exp(0.02 * ((root + 0.5) ** 2 - 0.5**2))
        return root + 0.5 - 0.5 * (1 - adults) * np.exp(-2 * root) * spread

    assert abs(characteristic(exponents(found)[0])) < 1e-4


@pytest.mark.parametrize("factor", [1e-6, 1e4, slow(1e-9), slow(1e8)])
def test_no_start_has_to_be_hunted_for(factor):
    start = State(Cohorts(number=[factor * 1e-3], length=[7]), resource=3e-4, predators=1e-9)
    found = cohorts.equilibrium(FoodChain(extinction_density=1e-14), initial=start)
    assert found.predators == pytest.approx(1.270327e-4, rel=1e-5)


def test_what_has_no_constant_lake_is_refused():
    class Seasonal(Blowfly):
        def mortality(self, fly, lake):
            return 0.5 + 0.1 * lake.day

    class Warming(Blowfly):
        def mortality(self, fly, lake):
            return 0.5 + 0.1 * lake.time

    class Pulsed(Blowfly):
        def fecundity(self, fly, lake):
            return 1

    for model, cause in [
        (Seasonal(), "day or the time"),
        (Warming(), "day or the time"),
        (Pulsed(), "also a fecundity"),
        (Blowfly(harvest_rate=0.1), "also a harvest_rate"),
    ]:
        with pytest.raises(cohorts.ParameterError, match=cause):
            registry.constant_lake(model, checked_run(model, 1, None, None)[0])
    with pytest.raises(cohorts.ParameterError, match="compiled code"):
        cohorts.equilibrium(Blowfly(), method=MovingCohorts(compiled=False))


def test_failure_is_never_returned_as_an_answer():
    with pytest.raises(cohorts.SimulationError, match="dies out"):
        cohorts.equilibrium(Blowfly(eggs=1))
    with pytest.raises(cohorts.SimulationError, match="No equilibrium was found"):
        cohorts.equilibrium(Unlimited())
    with pytest.raises(cohorts.SimulationError, match="lives for ever"):
        cohorts.equilibrium(Blowfly(deaths=1e-30))


class Unlimited(Blowfly):
    def birth_rate(self, fly, lake):
        return self.eggs * self.mature(fly)


def test_the_life_history_is_checked_against_plain_python():
    class Changed(Blowfly):
        def mortality(self, fly, lake):
            return 0.5 + 0.1 * ((fly.days > 3) is True)

    with pytest.raises(cohorts.ModelError, match=r"Changed\.mortality: along the life history"):
        cohorts.equilibrium(Changed())


class Medfly(cohorts.CohortModel):
    """de Roos (2008), Ecology Letters 11. Its year is a day, and it has no start."""

    eggs = parameter(47.0)
    decline = parameter(0.04)
    maturity = parameter(11.0)
    frailty = parameter(0.00095)
    ageing = parameter(0.0581)

    days = cohorts.individual_state(unit="d")

    def newborn(self):
        return 0

    def growth(self, fly, lake):
        return 1

    def mortality(self, fly, lake):
        return self.frailty * np.exp(self.ageing * fly.days)

    def birth_rate(self, fly, lake):
        older = fly.days - self.maturity
        return self.eggs * np.exp(-self.decline * older) if older > 0 else 0


def test_the_demography_of_the_medfly(tmp_path):
    life = cohorts.demography(Medfly())
    assert life.intrinsic_rate == pytest.approx(0.41905662, rel=2e-8)
    assert life.generation_time == pytest.approx(13.16726047, rel=1e-7)
    published = [0.00161587, -0.16459464, -0.03198205, -1.52636599, -0.01132525]
    np.testing.assert_allclose(life.sensitivity / life.population_growth_rate, published, rtol=1e-5)

    def survival(age):
        return np.exp(-0.00095 / 0.0581 * np.expm1(0.0581 * age))

    young = quad(lambda age: survival(age) * 47 * np.exp(-0.04 * (age - 11)), 11, 200)[0]
    assert life.net_reproductive_rate == pytest.approx(young, rel=1e-8)
    assert life.life_expectancy == pytest.approx(quad(survival, 0, 200)[0], rel=1e-8)
    assert life.stable_distribution @ life.reproductive_value == pytest.approx(1, rel=2e-3)
    cohorts.save(life, tmp_path / "life.nc")
    xr.testing.assert_identical(cohorts.load(tmp_path / "life.nc"), life)
    assert len(cohorts.plots.overview(life)) == 3


@pytest.mark.parametrize("adults", [0.1, 1.0, 2.5, 4.0])
def test_demography_holds_the_lake_as_it_is_at_the_start(adults):
    life = cohorts.demography(Blowfly(), initial=State(Cohorts(number=[adults], days=[9.0])))
    rate = brentq(lambda r: 8 * np.exp(-adults - 2 * (r + 0.5)) - (r + 0.5), -0.5, 5, xtol=1e-12)
    assert life.intrinsic_rate == pytest.approx(rate, abs=1e-8)


def test_demography_refuses_what_it_cannot_give():
    for model, options, cause in [
        (Medfly(eggs=0), {}, "never breed"),
        (Shaded(), {}, "depends on its lake"),
        (Medfly(), {"quantities": ["kernel_elasticity"]}, "no 'kernel_elasticity' for a cohort"),
        (Medfly(), {"decompose": ["eggs"]}, "has no mesh"),
    ]:
        with pytest.raises(cohorts.ParameterError, match=cause):
            cohorts.demography(model, **options)
    with pytest.warns(cohorts.CohortsWarning, match="life_expectancy: some individuals never die"):
        assert cohorts.demography(Medfly(frailty=0)).intrinsic_rate > 0.419


def test_a_root_that_fades_nearly_as_fast_as_the_old_die_is_found_or_said_to_be_a_limit():
    """The delay equation's rightmost root is W(e (1 - A)) / 2 - 1/2, with A adults."""
    root = lambertw(np.e * (1 - Blowfly().adults_by_hand())) / 2 - 0.5
    assert cohorts.equilibrium(Blowfly()).spectral_radius == pytest.approx(abs(np.exp(root)), 1e-3)
    with pytest.warns(cohorts.CohortsWarning, match="only an upper limit"):
        assert np.exp(-0.5) < cohorts.equilibrium(Blowfly(eggs=6)).spectral_radius < 0.65


@pytest.mark.slow
def test_a_sensitivity_near_zero_is_kept_and_one_across_a_jump_is_not():
    class Sprayed(Medfly):
        spray: float = parameter(1e-15, within=(0, 1))
        warmth: float = parameter(10)

        def mortality(self, fly, lake):
            return super().mortality(fly, lake) + self.spray + 0.01 * (self.warmth > 10)

    with pytest.warns(cohorts.CohortsWarning, match="sensitivity to warmth is NaN"):
        life = cohorts.demography(Sprayed())
    slopes = life.sensitivity.sel(parameter=["spray", "warmth"]) / life.population_growth_rate
    np.testing.assert_allclose(slopes, [-1, np.nan], rtol=1e-3)


class Capped(cohorts.CohortModel):
    """The intrinsic rate is the birth rate less 0.5."""

    cover = parameter(1.0)
    trace = parameter(0.0)
    days = cohorts.individual_state()

    def newborn(self):
        return 0

    def growth(self, fly, lake):
        return 1

    def mortality(self, fly, lake):
        return 0.5

    def birth_rate(self, fly, lake):
        return 0.6 * min(self.cover, 1) + 1e-10 * self.trace


def test_sensitivities_at_a_kink_and_to_a_tiny_unit():
    with pytest.warns(cohorts.CohortsWarning, match="kink as cover passes 1"):
        found = cohorts.demography(Capped()).sensitivity.sel(parameter=["cover", "trace"])
    assert found.values / [0.3, 1e-10] == pytest.approx(np.exp([0.1, 0.1]), rel=1e-3)
