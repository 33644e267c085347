"""Fleets on a mesh and in a matrix, in runs and in studies."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import cohorts
from cohorts import Cohorts, CohortsWarning, Fleet, ModelError, ParameterError, State, parameter
from cohorts.core.errors import Unsupported
from cohorts.engines.mesh.mesh_year import Year
from cohorts.engines.mesh.replayed_year import recorded
from tests.examples import Memoryless, Stock, Weighed, slow

pytestmark = pytest.mark.filterwarnings("ignore:Each year", "ignore:The result is coarse")

METHODS = [cohorts.Mesh(), cohorts.MovingCohorts(), cohorts.Individuals(area=7)]


class ThreeClasses(cohorts.IntegralProjectionModel):
    """The expected values were computed apart, by a root finder on Baranov's equation."""

    first_quota, second_quota = parameter(250), parameter(150)
    trait = cohorts.Category("age", range(3))
    first = Fleet(quota="first_quota", selectivity="dome", retention="kept", release_mortality=0.5)
    second = Fleet(quota="second_quota", selectivity="ramp")

    def start(self):
        return State(Cohorts(number=[1000, 600, 300], age=[0, 1, 2]))

    def survival(self):
        return np.exp(-0.2)

    def growth(self, age):
        return age

    def fecundity(self):
        return 0

    def offspring(self):
        return 0

    def dome(self, age):
        return np.array([1, 1, 0.5])[age]

    def ramp(self, age):
        return age / 2

    def kept(self, age):
        return 0.2 if age == 0 else 1

    @cohorts.output(unit="kg")
    def mass(self, age):
        return np.array([0.5, 1.5, 3])[age]


class Gear:
    def legal(self, length):
        return self.smallest < length < 7.6

    def meshed(self, length):
        return length / 10


class Lake(Gear, Weighed):
    angling, net_quota = parameter(0.4), parameter(900)
    smallest, hooking = parameter(2.25), parameter(0.3)
    anglers = Fleet(mortality="angling", retention="legal", release_mortality="hooking")
    nets = Fleet(quota="net_quota", selectivity="meshed")


class Angled(Lake):
    nets = Fleet(mortality=0.2, selectivity="meshed")


class Crowded(Lake):
    breeding = 1.5
    offspring_survival = Stock.offspring_survival


class Ages(cohorts.MatrixModel):
    survival = ((0, 0), (0.5, 0.8))
    fertility = ((0, 1.2), (0, 0))
    stages = ("young", "old")
    angling, net_quota, hooking = parameter(0.4), parameter(60), parameter(0.3)
    meshed: tuple[float, ...] = parameter((0.2, 1))
    anglers = Fleet(mortality="angling", retention="legal", release_mortality="hooking")
    nets = Fleet(quota="net_quota", selectivity="meshed")

    def legal(self, stage):
        return stage == "old"


class AngledAges(Ages):
    nets = Fleet(mortality=0.2, selectivity="meshed")


def test_two_quotas_are_landed_together():
    year = cohorts.simulate(ThreeClasses(), 1).isel(time=1)
    assert year.mortality_by_fleet.values == pytest.approx([0.215234, 0.138545], abs=1e-6)
    assert year.catch_biomass_by_fleet.values == pytest.approx([250, 150], rel=1e-12)
    dead_after_release = 0.5 * year.released_number_by_fleet.values
    assert dead_after_release == pytest.approx([73.3597, 0], abs=1e-4)
    assert year.number.values == pytest.approx([719.542, 369.601, 192.024], abs=1e-3)
    assert (year.catch_biomass, year.quota_shortfall) == (pytest.approx(400), 0)
    assert year.released_biomass_by_fleet.units == "kg"


def test_a_quota_that_cannot_be_landed_is_reported_and_the_other_is_met():
    with pytest.warns(CohortsWarning, match="quota of second could not be met"):
        year = cohorts.simulate(ThreeClasses(first_quota=20, second_quota=1e4), 1).isel(time=1)
    assert year.catch_biomass_by_fleet[0] == pytest.approx(20)
    assert year.mortality_by_fleet[1] == 10
    assert year.quota_shortfall + year.catch_biomass == pytest.approx(10_020)


@pytest.mark.filterwarnings("ignore:The quota of")
@pytest.mark.parametrize("seed", range(12))
def test_the_landed_the_dead_and_the_living_add_up(seed):
    rng = np.random.default_rng(seed)
    shares = rng.uniform(-0.3, 1.3, (3, 3, 4)).clip(0, 1)  # by fleet, role and stage
    survival, start = rng.uniform(0.1, 1, 4), rng.uniform(0, 100, 4)
    efforts = [{"mortality": rng.exponential()}, *({"quota": x} for x in rng.exponential(40, 2))]
    members, roles = {}, ("selectivity", "retention", "release_mortality")
    for k, effort in enumerate(efforts):
        names = {role: f"{role}_{k}" for role in roles}
        members[f"fleet_{k}"] = Fleet(**effort, **names)
        for name, values in zip(names.values(), shares[k], strict=True):
            members[name] = lambda _, stage, values=values: values[stage]
    model = type("Fished", (cohorts.MatrixModel,), members)(
        survival=np.diag(survival), fertility=np.zeros((4, 4))
    )
    year = cohorts.simulate(model, 1, initial=State(number=start)).isel(time=1)
    selected, kept, dying = shares.swapaxes(0, 1)
    caught = year.mortality_by_fleet.values[:, None] * selected
    total = (caught * (kept + (1 - kept) * dying)).sum(axis=0) - np.log(survival)
    lived = solve_ivp(
        lambda t, _: start * np.exp(-total * t), (0, 1), np.zeros(4), rtol=1e-10, atol=1e-12
    ).y[:, -1]
    landed, released = year.catch_by_stage_by_fleet.values, year.released_by_stage_by_fleet.values
    assert landed == pytest.approx(caught * kept * lived)
    dead = (landed + dying * released).sum(axis=0) - np.log(survival) * lived
    assert dead + year.number.values == pytest.approx(start)
    assert landed[1:].sum() + year.quota_shortfall == pytest.approx(
        efforts[1]["quota"] + efforts[2]["quota"]
    )


@pytest.mark.parametrize("smallest", [2, 2.25, 7.1])  # the last shares a class with the other limit
def test_a_class_is_shared_out_at_a_sharp_limit(smallest):
    class Anglers(Lake):
        nets = None

    year = cohorts.simulate(Anglers(smallest=smallest), 1).isel(time=1)
    legal, z = 100 * (7.6 - smallest), np.log(2) + np.array([0.4, 0.12])
    caught = np.array([legal, 1000 - legal]) * 0.4 * -np.expm1(-z) / z
    assert [year.catch_number, year.released_number_by_fleet.item()] == pytest.approx(caught)
    assert year.abundance == pytest.approx(750 + np.exp(-z) @ [legal, 1000 - legal])


def test_the_cut_follows_a_forced_limit():
    forced = cohorts.simulate(Lake(), 2, forcing={"smallest": [2.25, 2.5]})
    second = cohorts.simulate(Lake(smallest=2.5), 1, initial=cohorts.simulate(Lake(), 1))
    assert forced.catch_number[-1] == pytest.approx(second.catch_number[-1].item())


@pytest.mark.parametrize(
    "second", [cohorts.Category("sex", ["female", "male"]), cohorts.Trait("shade", 0, 1, classes=2)]
)
def test_with_two_traits_each_line_has_its_own_limit(second):
    class Two(Memoryless):
        second_trait = second
        rods = Fleet(quota=100, retention="legal")

        def offspring(self, length, other):
            is_category = isinstance(second, cohorts.Category)
            return self.growth(), other if is_category else cohorts.Normal(0.5, 0.3)

        def legal(self, length, other):
            return length > (2.3 if other in ("female", 0.25) else 6.9)

    year = cohorts.simulate(Two(), 1).isel(time=1)
    by_line = year.catch_by_size_by_fleet.sum(["fleet", "size_class"])
    assert by_line.values == pytest.approx(np.array([7.7, 3.1]) / 10.8 * 100)


def test_stages_alone_are_fished_as_their_matrix_is():
    class Stages(cohorts.IntegralProjectionModel):
        stages = ("young", "old")
        anglers = Fleet(mortality=0.4, retention="legal", release_mortality=0.3)
        nets = Fleet(quota=60, selectivity="meshed")

        def legal(self):
            return {"old": 1}

        def meshed(self):
            return {"young": 0.2, "old": 1}

        def flows(self):
            return [
                cohorts.Flow(0.5, origin="young", to="old"),
                cohorts.Flow(0.8, origin="old", to="old"),
                cohorts.Flow(1.2, origin="old", to="young", birth=True),
            ]

    ours, theirs = (cohorts.simulate(model, 5) for model in (Stages(), Ages()))
    for name in ("catch_by_stage_by_fleet", "released_number_by_fleet", "mortality_by_fleet"):
        xr.testing.assert_allclose(ours[name], theirs[name])


@pytest.mark.parametrize(("model", "method"), [*((Crowded(), x) for x in METHODS), (Ages(), None)])
def test_a_continued_run_is_the_unbroken_one(model, method):
    forcing = {"angling": np.linspace(0.1, 0.5, 7)}
    whole = cohorts.simulate(model, 6, method=method, forcing=forcing, seed=1)
    first = whole.isel(time=slice(4))
    rest = cohorts.simulate(model, 3, initial=first, method=method, forcing=forcing, seed=1)
    by_class = "catch_by_stage" if method is None else "catch_by_size"
    for name in (x for x in whole if x.endswith("_by_fleet")):
        ours, theirs = xr.align(rest[name], whole[name])
        xr.testing.assert_allclose(ours, theirs)
    by_fleet = whole[f"{by_class}_by_fleet"].sum("fleet", min_count=1)
    xr.testing.assert_allclose(by_fleet, whole[by_class])
    assert whole.mortality_by_fleet[1:, 0].values == pytest.approx(forcing["angling"][:-1])


@pytest.mark.parametrize("model", [Crowded(), Ages()])
def test_replicates_keep_what_each_fleet_lands(model):
    forcing = {"angling": cohorts.LogNormal(0.3, 0.1)}
    runs = cohorts.simulate(model, 4, forcing=forcing, replicates=3, seed=1)
    plain = cohorts.simulate(model, 4, forcing={"angling": runs.angling[2].values})
    for name in ("catch_number_by_fleet", "released_number_by_fleet", "mortality_by_fleet"):
        np.testing.assert_allclose(runs[name][2], plain[name])


def test_individuals_are_landed_whole_and_on_average_as_on_the_mesh():
    model = Angled(staying=1, breeding=0, hooking=0)
    run = cohorts.simulate(model, 1, method=cohorts.Individuals(area=1000), seed=1)
    landed = run.catch_number_by_fleet[1].values
    assert landed.sum() == pytest.approx(1000 - run.abundance[1])
    assert 1000 * landed == pytest.approx(np.round(1000 * landed), abs=1e-6)
    assert landed == pytest.approx(cohorts.simulate(model, 1).catch_number_by_fleet[1], rel=0.01)


def test_a_year_with_quotas_is_recorded_unless_a_limit_is_forced():
    year, start = Year(Crowded(), None), np.full(10, 100.0)
    series = {"angling": np.array([0.4, 0.1, 0.6]), "net_quota": np.array([900, 0, 1500.0])}
    replay = recorded(year, start, series)
    history = np.empty((4, replay.width))
    history[0, :10] = start
    assert replay(history, 0, 3) == 3
    for k in range(3):
        plain = Year(Crowded(**{name: x[k] for name, x in series.items()}), None)
        assert history[k + 1, :10] == pytest.approx(plain.step(history[k, :10])[0], rel=1e-12)
    assert recorded(Year(Crowded(), None), start, {"smallest": np.array([2.0])}) is None


@pytest.mark.parametrize("model", [slow(Angled()), AngledAges(), slow(Lake()), Ages()])
def test_sensitivities_are_the_slopes_of_the_growth_rate(model):
    def growth(name, factor):
        changed = model.replace(**{name: factor * getattr(model, name)})
        matrices = cohorts.projection_matrices(changed, initial=model.start())
        return abs(np.linalg.eigvals(matrices.survival + matrices.fertility)).max()

    found = cohorts.demography(model, initial=model.start()).sensitivity.to_series()
    assert {"angling", "hooking"} <= {*found.index}
    for name in {"angling", "hooking", "net_quota", "smallest"} & {*found.index}:
        slope = (growth(name, 1.001) - growth(name, 0.999)) / (0.002 * getattr(model, name))
        tolerance = 0.02 if name == "smallest" else 1e-5  # a threshold's is that of a finer mesh
        assert found[name] == pytest.approx(slope, rel=tolerance)


@pytest.mark.parametrize("model", [Angled(), AngledAges()])
def test_growth_rates_are_those_of_runs(model):
    run, other = cohorts.simulate(model, 60), model.replace(angling=0.1)
    growth = (run.abundance[-1] / run.abundance[-2]).item()
    parts = cohorts.ltre(model, other)
    assert parts.population_growth_rate == pytest.approx(growth)
    assert parts.contribution.sel(parameter="angling") == pytest.approx(parts.difference)


@pytest.mark.parametrize("model", [Lake(), Ages()])
def test_a_quota_has_no_one_growth_rate(model):
    with pytest.raises(Unsupported, match="fleet's quota takes a greater share"):
        cohorts.demography(model)


def test_the_equilibrium_under_a_quota_is_that_of_the_closed_form():
    class Netted(Stock):
        rods, nets = Fleet(mortality=0.1), Fleet(quota=20)

    def number(f):
        return 1000 * (0.75 / (1 - 0.5 * np.exp(-0.1 - f)) - 1)

    def landed(f):
        return number(f) * f / (z := f + 0.1 + np.log(2)) * -np.expm1(-z)

    f, steady = brentq(lambda f: landed(f) - 20, 0, 0.2), cohorts.equilibrium(Netted())
    assert [steady.abundance, steady.mortality_by_fleet[1]] == pytest.approx([number(f), f])


def test_a_mutant_meets_the_mortality_that_lands_the_residents_quota():
    class Shy(Crowded):
        boldness = parameter(0.8)

        def meshed(self):
            return self.boldness

    model = Shy(angling=0)
    f = cohorts.equilibrium(model).mortality_by_fleet.sel(fleet="nets").item()
    fitness = cohorts.invasion_fitness(model, {"boldness": [0.4, 0.8]})
    growth = 1 + 0.5 * (np.exp(-0.4 * f) - np.exp(-0.8 * f))
    assert np.ravel(fitness.fitness) == pytest.approx([np.log(growth), 0], abs=1e-7)


def test_a_bad_share_is_refused():
    class Steep(Lake):
        def meshed(self, length):
            return length / 5

    class Broken(Ages):
        def legal(self, stage):
            return stage.length > 38

    with pytest.raises(ParameterError, match=r"meshed is 1\.1 at length 5\.5"):
        cohorts.simulate(Steep(), 1)
    with pytest.raises(ParameterError, match="for each of the 2 stages"):
        cohorts.simulate(Ages(meshed=(1, 1, 1)), 1)
    with pytest.raises(ModelError, match="the name of one stage"):
        cohorts.simulate(Broken(), 1)
