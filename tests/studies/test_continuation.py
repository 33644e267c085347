"""Branches of equilibria and curves of their special points, against closed forms and sweeps."""

import signal

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

import cohorts
from cohorts import Cohorts, Mesh, State, continuation, parameter
from cohorts.models import Perch, PikeCannibalism
from tests.continuous import Blowfly, Shaded
from tests.examples import Soay, slow
from tests.food_chain import FoodChain

CAPACITY = {"resource_capacity": (1e-6, 4e-4)}


def special(curve, kind):
    return curve.isel(point=curve.bifurcation == kind)


def first(curve, kind):
    return special(curve, kind).isel(point=0)


def ordinary(curve, branch):
    return curve.isel(point=(curve.branch == branch) & (curve.bifurcation == ""))


@pytest.fixture(scope="module")
def chain():
    return continuation(FoodChain(), CAPACITY)


def test_one_call_gives_the_three_branches_of_the_food_chain(chain):
    both, consumers, empty = (ordinary(chain, branch) for branch in range(3))
    assert chain.branch.max() == 2
    np.testing.assert_allclose(consumers.resource, 8.85690297e-6, rtol=1e-7)
    np.testing.assert_allclose(empty.resource, empty.resource_capacity, rtol=1e-7)
    assert (both.predators > 0).all() and not consumers.predators.any() and not empty.births.any()
    invasions = special(chain, "invasion").sortby("resource_capacity")
    expected = np.repeat([8.85690297e-6, 2.53602306e-4], 2)  # each is on two branches
    np.testing.assert_allclose(invasions.resource_capacity, expected, rtol=1e-6)
    assert invasions.births[-1] / 10 == pytest.approx(2.33333538e-6, rel=1e-6)
    fold = special(chain, "fold")
    assert fold.resource_capacity.item() == pytest.approx(8.84756691e-5, rel=1e-7)
    assert fold.predators.item() == pytest.approx(3.77245e-5, rel=1e-4)
    assert set(chain.ending.values) == {"", "dies out", "limit of the range"}

    onset = first(chain, "oscillation").resource_capacity
    assert 2.2e-4 < onset < 3.898e-4  # test_constant_lake.py has a run that settles at the first
    for factor, stable in [(0.99, True), (1.01, False)]:
        model = FoodChain(resource_capacity=factor * onset.item())
        assert cohorts.equilibrium(model, initial=first(chain, "oscillation")).stable == stable
    assert (both.stable == ((both.predators > 3.77245e-5) & (both.resource_capacity < onset))).all()
    assert (empty.stable == (empty.resource_capacity < 8.85690297e-6)).all()


@pytest.mark.parametrize("capacity", [5e-6, slow(5e-5)])
def test_the_same_diagram_is_found_from_another_branch(capacity):
    curve = continuation(FoodChain(resource_capacity=capacity), CAPACITY, stability=False)
    assert curve.branch.max() == 2 and "stable" not in curve
    assert special(curve, "fold").resource_capacity.item() == pytest.approx(8.84756691e-5, rel=1e-7)


def test_a_point_leads_to_an_unstable_equilibrium_that_can_start_a_run(chain):
    both = ordinary(chain, 0)
    point = both.isel(point=abs(both.predators - 2e-5).argmin("point"))
    model = FoodChain(resource_capacity=point.resource_capacity.item())
    found = cohorts.equilibrium(model, initial=point)
    assert found.predators == pytest.approx(point.predators.item(), rel=1e-7)
    assert not found.stable and found.multiplier_angle[0] == 0
    run = cohorts.simulate(model, 2, initial=found)
    np.testing.assert_allclose(run.predators, found.predators, rtol=1e-3)


def test_the_fold_over_the_background_mortality(chain):
    over = CAPACITY | {"background": (0.005, 0.1)}
    edge = continuation(FoodChain(), over, initial=first(chain, "fold"), stability=False)
    found = np.interp([0.01563951, 0.02268669, 0.03055931], edge.background, edge.resource_capacity)
    np.testing.assert_allclose(found, [9.5561e-5, 1.03350e-4, 1.10206e-4], rtol=5e-4)
    end = edge.isel(point=-1)
    assert (end.predators, end.bifurcation, end.ending) == (0, "invasion", "dies out")
    assert end.background == pytest.approx(0.0345, abs=1e-4)
    assert (edge.bifurcation[:-1] == "fold").all()


def eggs_at_the_onset(delay, deaths=0.5):
    """Where the blowfly's delay equation has a pair of roots on the imaginary axis."""
    turn = brentq(lambda w: w * np.cos(w * delay) + deaths * np.sin(w * delay), 1e-9, np.pi / delay)
    return deaths * np.exp(1 + np.hypot(turn, deaths) / deaths + deaths * delay)


def test_the_blowfly_invades_and_oscillates_where_its_delay_equation_does():
    curve = continuation(Blowfly(), {"eggs": (0, 100)})
    np.testing.assert_allclose(special(curve, "invasion").eggs, 0.5 * np.e, rtol=1e-7)
    assert special(curve, "oscillation").eggs.item() == pytest.approx(
        eggs_at_the_onset(2), rel=1e-4
    )
    flies = ordinary(curve, 0)
    np.testing.assert_allclose(flies.adults, np.log(2 * flies.eggs) - 1, rtol=1e-7)

    over = {"eggs": (0, 100), "delay": (1.7, 2.5)}
    edge = continuation(Blowfly(), over, initial=first(curve, "oscillation"))
    np.testing.assert_allclose(edge.eggs, [*map(eggs_at_the_onset, edge.delay.values)], rtol=1e-4)
    assert edge.delay[[0, -1]].values.tolist() == [1.7, 2.5] and edge.stable.all()
    edge = continuation(Blowfly(), over, initial=first(curve, "invasion"))
    np.testing.assert_allclose(edge.eggs, 0.5 * np.exp(0.5 * edge.delay), rtol=1e-6)


class Annual(cohorts.CohortModel):
    """Next year there are eggs × N × (1 + aid × N) × exp(-N)."""

    eggs = parameter(4.0, within=(0, np.inf))
    aid = parameter(0.0)
    size = cohorts.individual_state()

    def start(self):
        return State(Cohorts(number=[2], size=[1]))

    def newborn(self):
        return 1

    def growth(self, fish, lake):
        return 1

    def mortality(self, fish, lake):
        return 100 * fish.age

    def fecundity(self, fish, lake):
        number = lake.total(lambda other: 1)
        return self.eggs * (1 + self.aid * number) * np.exp(-number)


class AnnualPlant(cohorts.IntegralProjectionModel):
    """The same, on a mesh that is too fine for a dense Jacobian."""

    eggs = parameter(4.0, within=(0, np.inf))
    aid = parameter(0.0)
    trait = cohorts.Trait("size", lower=-6, upper=6, classes=120)

    def survival(self, size):
        return 0

    def growth(self, size):
        return cohorts.Normal(0, 0.5)

    def fecundity(self, size, population):
        number = population.total()
        return self.eggs * (1 + self.aid * number) * np.exp(-number)

    def offspring(self, size):
        return cohorts.Normal(0.3 * size, 0.5)


def number(curve):
    return curve.births if "cohort" in curve.dims else curve.number.sum("size_class")


@pytest.mark.parametrize(
    ("kind", "eggs"), [(Annual, 4), (AnnualPlant, 0.5), slow(Annual, 0.5), slow(AnnualPlant, 4)]
)
def test_a_yearly_map_invades_and_doubles_its_period(kind, eggs):
    curve = continuation(kind(eggs=eggs), {"eggs": (0.2, 10)})
    np.testing.assert_allclose(special(curve, "invasion").eggs, [1, 1], rtol=1e-6)
    assert special(curve, "period doubling").eggs.item() == pytest.approx(np.e**2, rel=1e-5)
    present, absent = (ordinary(curve, k) for k in ((0, 1) if eggs > 1 else (1, 0)))
    np.testing.assert_allclose(number(present), np.log(present.eggs), rtol=1e-6)
    assert (present.stable == (present.eggs < np.e**2)).all()
    assert (absent.stable == (absent.eggs < 1)).all() and not number(absent).any()


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Annual, AnnualPlant])
def test_a_yearly_map_folds_until_the_fold_meets_the_invasion(kind):
    curve = continuation(kind(eggs=1.5, aid=3), {"eggs": (0.2, 2)})
    over = {"eggs": (0.2, 2), "aid": (0, 5)}
    edge = continuation(kind(aid=3), over, initial=first(curve, "fold"))
    np.testing.assert_allclose(edge.eggs, np.exp(1 - 1 / edge.aid) / edge.aid, rtol=1e-5)
    np.testing.assert_allclose(number(edge), 1 - 1 / edge.aid, atol=1e-3)
    assert edge.ending[[0, -1]].values.tolist() == ["dies out", "limit of the range"]
    run = cohorts.simulate(kind(eggs=curve.eggs[3].item(), aid=3), 1, initial=curve.isel(point=3))
    np.testing.assert_allclose(run.births[-1], curve.births[3], rtol=1e-6)


class Hunted(Annual):
    """Its second species needs 1.5 of the first, and its predator 1, of which they take none."""

    species = ("prey", "parasite")
    predators = cohorts.environment()

    def start(self):
        return State({"prey": Cohorts(number=[2], size=[1])}, predators=0)

    def intake(self, fish, lake):
        return 0

    def count(self, species, lake):
        return lake.total(lambda other: (other.species == species) * (other.age == 0))

    def renewal(self, lake):
        return 0.3 * lake.predators * (self.count("prey", lake) - 1 - lake.predators)

    def fecundity(self, fish, lake):
        prey, parasites = (self.count(species, lake) for species in self.species)
        return self.eggs * np.exp(-prey) if fish.species == "prey" else prey / 1.5 / (1 + parasites)


@pytest.mark.slow
def test_every_invader_of_a_yearly_map_gets_its_branches():
    curve = continuation(Hunted(eggs=2), {"eggs": (1.5, 6)})
    assert curve.branch.max() == 3
    places = np.unique(special(curve, "invasion").eggs.round(4))
    np.testing.assert_allclose(places, np.exp([1, 1.5]), atol=1e-4)
    stable = curve.isel(point=curve.stable)
    prey = np.log(stable.eggs)
    np.testing.assert_allclose(stable.predators, np.maximum(prey - 1, 0), atol=1e-6)
    parasites = stable.births.sel(species="parasite")
    np.testing.assert_allclose(parasites, np.maximum(prey / 1.5 - 1, 0), atol=1e-6)
    assert len(cohorts.plots.overview(curve)) == 3


@pytest.mark.slow
def test_the_threshold_of_pike_over_cannibalism():
    """The last two values are those of the separate implementation, as in test_equilibrium.py."""
    model, coarse = PikeCannibalism(cannibalism_intensity=0.02), Mesh(classes=125)
    variance = "offspring_length_variance"
    curve = continuation(model, {variance: (7.5, 11)}, method=coarse)
    onset = first(curve, "oscillation")
    threshold = cohorts.stability_threshold(model, variance, (8, 9), method=coarse)
    assert onset[variance] == pytest.approx(threshold, abs=2e-4)
    edge = continuation(
        model, {variance: (1, 40), "cannibalism_intensity": (0.02, 0.05)}, initial=onset
    )
    np.testing.assert_allclose(edge[variance][[0, -1]], [8.36, 10.29], atol=0.01)
    around = {variance: edge[variance][-1].item() + np.array([-2, 2])}
    grid = cohorts.sweep(
        model.replace(cannibalism_intensity=0.05), around, 3000, method=coarse, workers=1
    )
    assert (grid.regime == "fixed point").values.tolist() == [False, True]


@pytest.mark.slow
def test_the_period_doubling_of_perch_over_voracity_and_the_window():
    model = Perch(window_lower=0, window_upper=0.31)
    curve = continuation(model, {"window_upper": (0.295, 0.31)})
    over = {"window_upper": (0.2, 0.6), "voracity": (200, 225)}
    end = continuation(model, over, initial=first(curve, "period doubling")).isel(point=-1)
    model, window = model.replace(voracity=225), end.window_upper.item()
    threshold = cohorts.stability_threshold(model, "window_upper", (0.28, 0.25))
    assert (end.voracity, window) == pytest.approx((225, threshold), abs=1e-4)
    around = {"window_upper": [window - 0.005, window + 0.005]}
    grid = cohorts.sweep(model, around, 800, initial=end, rtol=3e-7, workers=1)
    assert grid.regime.values.tolist() == ["cycle", "fixed point"] and grid.period[0] == 2


class Shaped(Blowfly):
    """Its adults A are at equilibrium where `excess` is 0."""

    tilt = parameter(0.0)

    def birth_rate(self, fly, lake):
        return 0.5 * np.e * self.mature(fly) * np.exp(-self.excess(lake.total(self.mature)))


def test_a_closed_curve_is_followed_once():
    class Island(Shaped):
        def excess(self, adults):
            return (adults - 1.5) ** 2 + self.tilt**2 - 1

    start = State(Cohorts(number=[2.4], days=[5.0]))
    curve = continuation(Island(), {"tilt": (-2, 2)}, initial=start, stability=False)
    np.testing.assert_allclose(special(curve, "fold").tilt, [1, -1], rtol=1e-7)
    assert curve.ending[-1] == "closed loop" and curve.adults[-1] == pytest.approx(
        curve.adults[0].item()
    )


def test_a_branch_that_cannot_go_on_ends_with_its_reason():
    class Endless(Shaped):
        def excess(self, adults):
            return (1 - self.tilt) * adults - 1

    class Broken(Shaped):
        def excess(self, adults):
            return adults - 1 - (self.tilt > 0.5)

    class Forbidden(Endless):
        def check(self):
            if self.tilt > 0.5:
                raise ValueError("Too far.")

    for kind, end, reason in [
        (Endless, 1, "without bound"),
        (Broken, 0.5, "jump"),
        (Forbidden, 0.5, "Too far"),
    ]:
        with pytest.warns(cohorts.CohortsWarning, match=f"Branch 0 ends at tilt = .*{reason}"):
            curve = continuation(kind(), {"tilt": (0, 2)}, stability=False)
        assert reason in curve.ending[-1].item()
        assert curve.tilt[-1] == pytest.approx(end, abs=1e-3)


def test_ctrl_c_keeps_what_was_found():
    class Stopped(Blowfly):
        def check(self):
            if self.eggs > 20 and not stops:
                stops.append(self.eggs)
                signal.raise_signal(signal.SIGINT)

    stops = []
    with pytest.raises(cohorts.Interrupted) as stop:
        continuation(Stopped(), {"eggs": (2, 100)}, stability=False)
    kept = stop.value.partial
    assert kept.status == "partial" and 15 < kept.eggs.max() < 30
    np.testing.assert_allclose(kept.adults, np.log(2 * kept.eggs) - 1, rtol=1e-7)


@pytest.mark.slow
def test_a_curve_of_pair_interactions():
    curve = continuation(Shaded(), {"seeds": (0.2, 0.8)})
    plants = ordinary(curve, 0)
    np.testing.assert_allclose(plants.births, plants.seeds * 20 * (plants.seeds - 0.3), 1e-4, 1e-7)
    assert plants.stable.all()


def test_a_model_keeps_its_own_names():
    class Tree(Blowfly):
        branch = parameter(8.0)

        def birth_rate(self, fly, lake):
            return super().birth_rate(fly, lake) * self.branch / 8

    curve = continuation(Tree(), {"branch": (7, 9)})
    assert curve.branch.max() == 9 and curve.curve_branch.max() == 0
    assert cohorts.plots.branches(curve).lines


def test_a_curve_can_be_saved_and_laid_over_a_sweep(chain, tmp_path):
    curve = continuation(Annual(), {"eggs": (0.2, 10)})
    for result in (chain, curve):
        cohorts.save(result, tmp_path / "curve.nc")
        xr.testing.assert_identical(cohorts.load(tmp_path / "curve.nc"), result)
        cohorts.save(result, tmp_path / "curve.csv")
        assert "invasion" in (tmp_path / "curve.csv").read_text()
    assert len(cohorts.plots.overview(chain)) == 3
    grid = cohorts.sweep(Annual(), {"eggs": [2, 5, 9]}, 60, workers=1)
    ax = cohorts.plots.branches(curve, "births", cohorts.plots.bifurcation(grid, "births"))
    assert sorted(text.get_text() for text in ax.texts) == ["invasion", "period doubling"]
    ax.figure.canvas.draw()
    drawn = [
        x.get_transform().transform_path(x.get_path()) for x in ax.lines if x.get_ls() != "None"
    ]
    for box in (text.get_window_extent() for text in ax.texts):
        assert not any(path.intersects_bbox(box, filled=False) for path in drawn)
    solid = [line.get_xydata() for line in ax.lines if line.get_linestyle() == "-"]
    ends = sorted((x[:, 0].min(), x[:, 0].max()) for x in solid)
    np.testing.assert_allclose(ends, [(0.2, 1), (1, np.e**2)], rtol=1e-4)


def test_bad_requests_are_refused(chain):
    two = CAPACITY | {"background": (0, 0.1)}
    for model, over, options, cause in [
        (Blowfly(), {"egs": (1, 2)}, {}, "Did you mean 'eggs'"),
        (Blowfly(), {"eggs": [1, 2, 3]}, {}, "their limits"),
        (Blowfly(), "eggs", {}, "their limits"),
        (Blowfly(), {"eggs": (1, 1)}, {}, "finite and apart"),
        (Blowfly(), {"eggs": (-1, 9)}, {}, "eggs must be >= 0"),
        (PikeCannibalism(), {"mesh_size": (9, 99)}, {}, "continuous"),
        (Soay(), {"recruitment": (0, 1)}, {}, "Use cohorts.demography"),
        (FoodChain(), two, {}, "Over two parameters"),
        (FoodChain(), two, {"initial": chain.isel(point=3)}, "Over two parameters"),
        (FoodChain(), two, {"initial": chain}, "Select one point"),
        (FoodChain(background=0.02), two, {"initial": first(chain, "fold")}, "background = 0.01"),
    ]:
        with pytest.raises(cohorts.ParameterError, match=cause):
            continuation(model, over, **options)
