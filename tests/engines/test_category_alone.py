"""An IPM whose only trait is a category, against a Leslie matrix in numpy and closed forms."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import multinomial

import cohorts
from cohorts import Category, Cohorts, Flow, ModelError, ParameterError, State, parameter
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.mesh.replayed_year import recorded

AGES = np.arange(6)
MASS, EGGS = 1.0 + AGES, np.array([0, 0, 1, 2, 3, 3.0])
GEAR, START = np.array([0.1, 0.5, 1, 1, 1, 1]), np.array([60.0, 50, 40, 30, 20, 10])


class Linear(cohorts.IntegralProjectionModel):
    trait = Category("age", range(6))
    living = parameter(0.7)
    fertility = parameter(0.8)

    def start(self):
        return State(Cohorts(number=START, age=AGES))

    def survival(self):
        return self.living

    def growth(self, age):
        return np.minimum(age + 1, 5)

    def fecundity(self, age):
        return self.fertility * EGGS[age]

    def offspring(self):
        return 0

    def selectivity(self, age):
        return GEAR[age]

    @cohorts.output(unit="kg")
    def mass(self, age):
        return MASS[age]


class Stock(Linear):
    capacity = parameter(300.0)

    def offspring_survival(self, population):
        return 1 / (1 + population.total(self.fecundity) / self.capacity)


def leslie(living=0.7, fertility=0.8):
    matrix = living * np.eye(6, k=-1)
    matrix[0], matrix[5, 5] = fertility * EGGS, living
    return matrix


def per_recruit(spared):
    """Beverton and Holt's stock in the steady state: the numbers per recruit, and the recruits."""
    survival = 0.7 * spared
    numbers = np.cumprod([1, *survival[:-1]])
    numbers[-1] /= 1 - survival[-1]
    return numbers, 300 * (1 - 1 / (0.8 * EGGS @ numbers))


def test_a_run_under_capped_quotas_is_a_leslie_model():
    quotas, number, rows = [20, 400, 50, 0, 30], START, []
    for quota in quotas:
        rate, eggs = min(quota / (number @ (GEAR * MASS)), 0.6), 0.8 * EGGS @ number
        caught = rate * GEAR * number
        number = leslie(fertility=0) @ (number - caught)
        number[0] = eggs / (1 + eggs / 300)
        rows.append((number, caught))
    with pytest.warns(cohorts.CohortsWarning, match="could not be met in the year 1"):
        run = cohorts.simulate(Stock(harvest_max_rate=0.6), 5, forcing={"harvest_quota": quotas})
    numbers, catches = np.swapaxes(rows, 0, 1)
    assert run.number.sel(age=3).values[1:] == approx(numbers[:, 3], rel=1e-12)
    assert run.catch_by_size.values[1:] == approx(catches, rel=1e-12)
    assert run.quota_shortfall.values[1:] == approx(quotas - catches @ MASS, abs=1e-10)
    assert run.total_biomass.values[1:] == approx(numbers @ MASS, rel=1e-12)
    assert run.abundance.values[1:] == approx(numbers.sum(axis=1), rel=1e-12)
    assert run.abundance.long_name == "number of all ages"


def test_a_saved_run_goes_on(tmp_path):
    model = Stock(harvest_mortality=0.3)
    cohorts.save(cohorts.simulate(model, 3), tmp_path / "run.nc")
    later = cohorts.simulate(model, 2, initial=cohorts.load(tmp_path / "run.nc"))
    assert later.equals(cohorts.simulate(model, 5).sel(time=slice(3, None)))


def test_demography_is_that_of_the_leslie_matrix():
    def growth(**changed):
        return abs(np.linalg.eigvals(leslie(**changed))).max()

    life = cohorts.demography(Linear(), decompose=["living"])
    stable = life.stable_distribution.values
    assert leslie() @ stable == approx(growth() * stable)
    slope = (growth(living=0.70001) - growth(living=0.69999)) / 2e-5
    assert life.sensitivity.sel(parameter="living") == approx(slope)
    assert life.rate_sensitivity.sum("age").sel(vital_rate="survival").item() == approx(slope)
    matrices = cohorts.projection_matrices(Linear())
    assert (matrices.survival + matrices.fertility).values == approx(leslie())
    table = cohorts.life_table(Linear())
    assert (table.life_expectancy, table.chance_of_maturing) == approx((1 / 0.3, 0.7**2))


def test_the_equilibrium_and_its_yield_are_beverton_and_holts():
    numbers, recruits = per_recruit(np.exp(-0.2 * GEAR))
    deaths = 0.2 * GEAR - np.log(0.7)
    landed = numbers * MASS @ (0.2 * GEAR / deaths * -np.expm1(-deaths))
    steady = cohorts.equilibrium(Stock(harvest_mortality=0.2))
    assert steady.number.values == approx(recruits * numbers)
    assert steady.catch_biomass.item() == approx(recruits * landed)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The yield.*no peak")
def test_reference_points_go_beyond_the_cap_of_a_quota():
    points = cohorts.reference_points(Stock(harvest_quota=5, harvest_max_rate=0.1))
    at = points.sel(harvest_mortality=0.4, method="nearest")
    taken = -np.expm1(-at.harvest_mortality.item()) * GEAR
    numbers, recruits = per_recruit(1 - taken)
    assert at.yield_per_recruit == approx(numbers * MASS @ taken)
    assert at.equilibrium_yield == approx(recruits * numbers * MASS @ taken)


def test_size_limits_are_of_length_or_else_of_the_values():
    class Measured(Linear):
        @cohorts.output()
        def length(self, age):
            return 10 * age

    for model, limits in [(Linear, (2, 4)), (Measured, (15, 40))]:
        fished = model(harvest_rate=0.5, harvest_min_size=limits[0], harvest_max_size=limits[1])
        assert cohorts.simulate(fished, 1).catch_by_size[1].values == approx([0, 0, 20, 15, 10, 0])


def test_an_event_gets_the_ages():
    class Culled(Linear):
        def event(self, state, year):
            herd = state.cohorts
            return state.replace(cohorts=herd.replace(number=herd.number * (herd.age < 4)))

    assert cohorts.simulate(Culled(), 1).number[1].values == approx(leslie() @ START * (AGES < 4))


class Sites(cohorts.IntegralProjectionModel):
    trait = Category("site", ("wet", "dry"))
    stages = ("seeds",)
    crowding = parameter(0.01)

    def start(self):
        return State(Cohorts(number=[30, 10], site=["dry", "wet"]), seeds=50)

    def survival(self, site):
        return np.where(site == "wet", 0.8, 0.5)

    def growth(self, site, population):
        wet = np.where(site == "wet", 0.9, 0.3) / (1 + self.crowding * population.total())
        return {"dry": 1 - wet, "wet": wet}

    def flows(self):
        return [
            Flow(2, to="seeds", birth=True),
            Flow(0.1, origin="seeds", to="dry"),
            Flow(0.2, origin="seeds", to={"wet": 0.75, "dry": 0.25}),
        ]


def next_sites(wet, dry, seeds):
    arriving = (0.8 * 0.9 * wet + 0.5 * 0.3 * dry) / (1 + 0.01 * (wet + dry))
    return arriving + 0.15 * seeds, 0.8 * wet + 0.5 * dry - arriving + 0.15 * seeds, 2 * (wet + dry)


def test_chances_of_named_values_beside_a_stage():
    end = cohorts.simulate(Sites(), 2).isel(time=-1)
    expected = next_sites(*next_sites(10, 30, 50))
    assert [*end.number.values, end.stage_number.item()] == approx(expected, rel=1e-12)


@pytest.mark.parametrize("model", [Stock(harvest_quota=20, harvest_max_rate=0.5), Sites()])
def test_the_year_is_compiled(model):
    year = Year(model, None)
    assert recorded(year, year.starting_numbers(model.start()), {}) is not None


def test_individuals_are_whole_and_follow_the_mean():
    lake = cohorts.Individuals(area=1e5)
    end = cohorts.simulate(Sites(), 1, method=lake, seed=1).isel(time=-1)
    counts = 1e5 * np.append(end.number, end.stage_number)
    expected = 1e5 * np.array(next_sites(10, 30, 50))
    assert counts == approx(counts.round(), abs=1e-6)
    assert (abs(counts - expected) < 4 * expected**0.5).all()
    assert (abs(counts - expected) > 1).any()


def test_each_age_is_wholly_in_one_observed_class():
    table = pd.DataFrame({"year": 0, "lower": [0, 1, 3], "upper": [1, 3, None], "count": [6, 9, 6]})
    ages = cohorts.ObservedSizes(table)
    expected = multinomial.logpmf([6, 9, 6], 21, np.array([60, 90, 60]) / 210)
    surface = cohorts.likelihood(Linear(), [ages], {"living": (0.1, 0.9)})
    assert surface([0.7]) == approx(expected)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"growth": lambda self, age: age + 1}, "From age 5, growth leads to age 6"),
        ({"growth": lambda self: cohorts.Normal(2, 1)}, "must be one of its values"),
        ({"offspring": lambda self: "eggs"}, "age from offspring cannot be 'eggs'"),
        ({"second_trait": cohorts.Trait("size", 0, 1)}, "can only be the second_trait"),
        ({"trait": Category("kind", ("a", "b")), "stages": ("a",)}, "both a stage and a value"),
    ],
)
def test_faults_of_the_model_are_named(members, message):
    with pytest.raises(ModelError, match=message):
        cohorts.simulate(type("Faulty", (Linear,), members)(), 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cohorts.numerical_error(Linear(), 2), "is run exactly"),
        (lambda: cohorts.simulate(Linear(), 1, method=cohorts.Mesh(classes=9)), "no classes"),
        (lambda: cohorts.simulate(Linear(), 1, method=cohorts.MovingCohorts()), "Use Mesh"),
        (lambda: cohorts.demography(Linear(), decompose=["age"]), "is a category"),
        (lambda: cohorts.simulate(Sites(harvest_rate=0.1, harvest_min_size=1), 1), "named length"),
    ],
)
def test_what_needs_a_continuous_size_is_refused(call, message):
    with pytest.raises(ParameterError, match=message):
        call()
