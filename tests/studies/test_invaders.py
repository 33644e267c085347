"""A species, a stage, a category or a variable that is absent and could invade: all are alike."""

import numpy as np
import pytest

import cohorts
from cohorts import Cohorts, Flow, Normal, State, parameter
from tests import zoo
from tests.examples import slow

# In each model below a year multiplies x by 2 / (1 + x + a y), and y by 2 / (1 + y + x / 2).
# They coexist for a < 1. Alone each is 1, so x invades y at the rate 2 / (1 + a).


def young(own, other, weight):
    return 2 / (1 + own + weight * other)


class Stages(cohorts.IntegralProjectionModel):
    a = parameter(0.5)
    stages = ("x", "y")

    def start(self, x=0.5):
        return State(x=x, y=0.5)

    def flows(self, population):
        x, y = population.x, population.y
        return [
            Flow(young(x, y, self.a), origin="x", to="x", birth=True),
            Flow(young(y, x, 0.5), origin="y", to="y", birth=True),
        ]


class MeshCategories(cohorts.IntegralProjectionModel):
    a = parameter(0.5)
    trait = cohorts.Trait("z", lower=0, upper=10, classes=20)
    second_trait = cohorts.Category("type", ("x", "y"))

    def start(self, x=0.5):
        return State(Cohorts(number=[x, 0.5], z=5, type=["x", "y"]))

    def survival(self):
        return 0

    def growth(self, z):
        return Normal(5, 0.7)

    def fecundity(self, z, kind, population):
        x, y = (population.total(lambda z, kind, one=one: kind == one) for one in "xy")
        return np.where(kind == "x", young(x, y, self.a), young(y, x, 0.5))

    def offspring(self, z, kind):
        return Normal(5, 0.7), kind


class Annuals(cohorts.CohortModel):
    """Parents die in their second year, and have one clutch."""

    a = parameter(0.5)
    length = cohorts.individual_state()

    def growth(self, fish):
        return 1

    def mortality(self, fish):
        return 40 * (fish.age >= 1)

    def fecundity(self, fish, lake):
        x, y = (lake.total(lambda other, one=one: self.type_of(other) == one) for one in "xy")
        return young(x, y, self.a) if self.type_of(fish) == "x" else young(y, x, 0.5)


class Species(Annuals):
    species = ("x", "y")

    def start(self, x=0.5):
        return State({"x": Cohorts(number=[x], length=1), "y": Cohorts(number=[0.5], length=1)})

    def newborn(self):
        return 1

    def type_of(self, fish):
        return fish.species


class Strains(Annuals):
    strain = cohorts.individual_state(values=("x", "y"))

    def start(self, x=0.5):
        return State(Cohorts(number=[x, 0.5], length=1, age=0, strain=["x", "y"]))

    def newborn(self, mother):
        return {"length": 1, "strain": mother.strain}

    def type_of(self, fish):
        return fish.strain


RIVALS = [Stages, MeshCategories, Species, Strains]


def total(result):
    return result.abundance.sum("species") if "species" in result.dims else result.abundance


@pytest.mark.parametrize("kind", RIVALS)
@pytest.mark.parametrize("a", [0.6, 1.5])
def test_an_absent_rival_counts_towards_stability(kind, a):
    found = cohorts.equilibrium(kind(a=a), initial=kind().start(x=0))
    assert total(found) == pytest.approx(1)
    assert found.spectral_radius == pytest.approx(2 / (1 + a), rel=1e-5)
    assert found.stable == (a > 1)


@pytest.mark.parametrize("kind", RIVALS)
def test_a_rival_that_is_slowly_excluded_ends_at_zero(kind):
    found = cohorts.equilibrium(kind(a=1.02))
    assert total(found) == pytest.approx(1, rel=1e-8)
    assert found.spectral_radius == pytest.approx(2 / 2.02, rel=1e-5)


@pytest.mark.parametrize("kind", [Stages, slow(MeshCategories), slow(Species), slow(Strains)])
def test_a_rivals_invasion_is_located_and_both_branches_are_followed(kind):
    curve = cohorts.continuation(kind(), {"a": (0.5, 1.3)})
    a, together = curve.a.values, curve.branch.values == 0
    assert a[curve.bifurcation == "invasion"] == pytest.approx([1, 1], abs=1e-5)
    both = np.where(together, (1.5 - a) / (1 - a / 2), 1)
    assert total(curve).values == pytest.approx(both, rel=1e-6)
    plain = curve.bifurcation.values == ""
    assert (curve.stable.values == (together | (a > 1)))[plain].all()


class Epidemic(cohorts.IntegralProjectionModel):
    """Half die each year, and the well are born so as to keep 1 in all. R0 is `contact`."""

    contact = parameter(3.0)
    stages = ("immune", "well", "ill")

    def start(self):
        return State(well=0.9, ill=0.1, immune=0)

    def flows(self, population):
        risk = 1 - np.exp(-2 * self.contact * population.ill)
        born = 1 / (1 + population.well + population.ill + population.immune)
        return [
            *(Flow(born, origin=x, to="well", birth=True) for x in self.stages),
            Flow(0.5 * (1 - risk), origin="well", to="well"),
            Flow(0.5 * risk, origin="well", to="ill"),
            Flow(0.5, origin="ill", to="immune"),
            Flow(0.5, origin="immune", to="immune"),
        ]


def test_a_disease_invades_its_host_where_r0_is_1():
    curve = cohorts.continuation(Epidemic(), {"contact": (0.5, 3)})
    assert curve.contact[curve.bifurcation == "invasion"].values == pytest.approx([1, 1], abs=1e-5)
    healthy = curve.isel(point=(curve.branch == 1) & (curve.bifurcation == ""))
    assert not healthy.stage_number.sel(stage="ill").any()
    assert (healthy.stable == (healthy.contact < 1)).all()


class Infected(cohorts.CohortModel):
    """Without the disease, N = ln(10 / (e - 1)). The ill multiply by (1 + contact N) / e."""

    contact = parameter(3.0)
    length = cohorts.individual_state()
    health = cohorts.individual_state(values=("well", "ill"))
    extinction_density = 1e-9

    def start(self):
        return State(Cohorts(number=[1], length=2, health=["well"], age=[1]))

    def newborn(self):
        return {"length": 1, "health": "well"}

    def growth(self, fish):
        return 0

    def mortality(self, fish):
        return 1

    def fecundity(self, fish, lake):
        return 10 * np.exp(-lake.total(lambda other: 1))

    def after_spawning(self, fish, lake):
        risk = -np.expm1(-self.contact * lake.total(lambda other: other.health == "ill"))
        return {"health": "ill" if fish.health == "ill" else {"ill": risk, "well": 1 - risk}}


@pytest.mark.parametrize("contact", [0.9, 3])
def test_a_category_that_is_caught_counts_towards_stability(contact):
    found = cohorts.equilibrium(Infected(contact=contact))
    growth = (1 + contact * np.log(10 / (np.e - 1))) / np.e
    assert found.spectral_radius == pytest.approx(growth, rel=1e-5)
    assert found.stable == (growth < 1)


@pytest.mark.slow
def test_a_strain_that_makes_no_difference_cannot_invade():
    class Tagged(Strains):
        def fecundity(self, fish, lake):
            return 4 * self.a / (1 + lake.total(lambda other: 1))

    curve = cohorts.continuation(Tagged(), {"a": (0.4, 0.6)}, initial=Tagged().start(x=0))
    assert curve.stable.all() and (curve.bifurcation == "").all()


class Patches(cohorts.IntegralProjectionModel):
    """x = y = 3 / (1 + c), and x - y is multiplied by 0.9 + 0.3 (c - 1) / (c + 1): 1 at c = 2."""

    c = parameter(1.0)
    stages = ("x", "y")

    def start(self):
        return State(x=1, y=1)

    def flows(self, population):
        x, y = population.x, population.y
        born = {"x": young(x, y, self.c), "y": young(y, x, self.c)}
        return [Flow(0.5, origin=a, to=a) for a in "xy"] + [
            Flow(born[a] * (0.9 if a == b else 0.1), origin=a, to=b, birth=True)
            for a in "xy"
            for b in "xy"
        ]


def test_a_pitchfork_is_a_branch_point():
    curve = cohorts.continuation(Patches(), {"c": (1, 3)})
    assert curve.c[curve.bifurcation != ""].values == pytest.approx([2], abs=1e-5)
    assert set(curve.bifurcation.values) == {"", "branch point"}
    cohorts.plots.overview(curve)
    with pytest.raises(cohorts.ParameterError, match="follows a fold"):
        point = curve.isel(point=(curve.bifurcation != "").argmax("point"))
        cohorts.continuation(Patches(), {"c": (1, 3), "harvest_rate": (0, 0.1)}, initial=point)


def test_a_sink_dies_out_with_its_source():
    class SourceAndSink(Stages):
        def flows(self, population):
            return [
                Flow(4 * self.a / (1 + population.x), origin="x", to="x", birth=True),
                Flow(0.5, origin="x", to="y", birth=True),
                Flow(0.5, origin="y", to="y", birth=True),
            ]

    curve = cohorts.continuation(SourceAndSink(), {"a": (0.1, 1)})
    living = curve.isel(point=curve.branch == 0)
    assert living.abundance.values == pytest.approx(2 * (4 * living.a.values - 1), abs=1e-7)
    assert curve.a[curve.bifurcation == "invasion"].values == pytest.approx([0.25, 0.25])


class PredatorAndPrey(Annuals):
    prey = cohorts.environment()
    predators = cohorts.environment()

    def start(self):
        return State(Cohorts(number=[0], length=1), prey=1, predators=1)

    def newborn(self):
        return 1

    def fecundity(self, fish, lake):
        return 0

    def intake(self, fish, lake):
        return {"prey": 0, "predators": 0}

    def renewal(self, lake):
        return {
            "prey": lake.prey * (1 - lake.prey / 2 - lake.predators),
            "predators": lake.predators * (lake.prey - self.a),
        }


def test_the_environment_has_an_equilibrium_without_any_cohorts():
    found = cohorts.equilibrium(PredatorAndPrey())
    assert [found.prey, found.predators, found.abundance] == pytest.approx([0.5, 0.75, 0])
    assert found.spectral_radius == pytest.approx(np.exp(-1 / 8), rel=1e-5)


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_an_absent_rival_may_have_another_unit_than_the_resident(unit):
    class InOtherUnits(Stages):
        def flows(self, population):
            x, y = population.x / unit, population.y
            return [
                Flow(young(x, y, self.a), origin="x", to="x", birth=True),
                Flow(young(y, x, 0.5), origin="y", to="y", birth=True),
            ]

    found = cohorts.equilibrium(InOtherUnits(), initial=State(x=0, y=1))
    assert found.spectral_radius == pytest.approx(2 / 1.5, rel=1e-5)


def test_an_absent_rival_of_two_sexes_invades_as_one():
    class Sexual(Stages):
        stages = ("y", "female", "male")

        def flows(self, population):
            x, y = population.female + population.male, population.y
            mated = 2 * population.male / np.maximum(x, 1e-300) * young(x, y, self.a)
            return [Flow(young(y, x, 0.5), origin="y", to="y", birth=True)] + [
                Flow(mated, origin="female", to=sex, birth=True) for sex in ("female", "male")
            ]

    found = cohorts.equilibrium(Sexual(), initial=State(y=1, female=0, male=0))
    assert found.spectral_radius == pytest.approx(2 / 1.5, rel=1e-5)


def test_an_absent_species_invades_though_few_of_its_larvae_live():
    class Larvae(Species):
        """One in e^25 of x's young lives through the year, and has so many more."""

        def mortality(self, fish):
            return 25 * (fish.species == "x") + 40 * (fish.age >= 1)

        def fecundity(self, fish, lake):
            return super().fecundity(fish, lake) * (np.exp(25) if fish.species == "x" else 1)

    found = cohorts.equilibrium(Larvae(), initial=Larvae().start(x=0))
    assert found.spectral_radius == pytest.approx(2 / 1.5, rel=1e-5)


@pytest.mark.slow
def test_an_invasion_that_the_extinction_density_moves_is_warned_of():
    with pytest.warns(cohorts.CohortsWarning) as caught:
        cohorts.continuation(zoo.Pulse(eggs=1.8, extinction_density=1e-3), {"eggs": (1, 2)})
    assert any("cuts lives short" in str(x.message) for x in caught)
