"""Reference points and fits of models with fleets."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize_scalar

import cohorts
from cohorts import CohortsWarning, Fleet, ParameterError, parameter
from tests.engines.test_mesh_fleets import AngledAges, Crowded
from tests.examples import Stock, slow

pytestmark = pytest.mark.filterwarnings("ignore:The yield.*no peak")


class Shared(Stock):
    """All are alike, so the stock has a closed form. The rods kill 0.6 of their catch."""

    angling = parameter(0.2)
    rods = Fleet(mortality="angling", retention=0.5, release_mortality=0.2)
    nets = Fleet(mortality=0.1)


class Netted(Shared):
    nets = Fleet(quota=10)


def stock(rods, nets):
    return max(1000 * (0.75 / (1 - 0.5 * np.exp(-0.6 * rods - nets)) - 1), 0)


def landed(rods, nets):
    z = 0.6 * rods + nets + np.log(2)
    return stock(rods, nets) * np.array([0.5 * rods, nets]) * -np.expm1(-z) / z


@pytest.mark.parametrize(
    ("model", "fleets", "efforts"),
    [
        slow(Shared(), None, lambda f: (2 / 3 * f, f / 3)),
        (Shared(), "rods", lambda f: (f, 0.1)),
        slow(Netted(), "nets", lambda f: (0.2, f)),
        slow(Netted(), {"rods": 1, "nets": 3}, lambda f: (f / 4, 3 / 4 * f)),
    ],
)
def test_the_points_are_those_of_the_closed_form(model, fleets, efforts, tmp_path):
    def killing(f):
        return np.dot([0.6, 1], efforts(f))

    points = cohorts.reference_points(model, fleets=fleets, spawning_potential=0.6)
    best = minimize_scalar(lambda f: -landed(*efforts(f)).sum(), bounds=(0, 0.6))
    assert [points.f_msy, points.msy] == pytest.approx([best.x, -best.fun], rel=1e-4)
    yields = np.array([landed(*efforts(f)) for f in points.harvest_mortality.values])
    assert points.yield_by_fleet.values == pytest.approx(yields)
    expected = [brentq(lambda f, x=x: killing(f) - np.log(x), 0, 5) for x in (2, 3)]
    assert [points.f_crash, points.f_spr] == pytest.approx(expected)
    cohorts.save(points, tmp_path / "points.nc")
    legend = cohorts.plots.overview(cohorts.load(tmp_path / "points.nc"))[0].get_legend()
    assert [x.get_text() for x in legend.texts] == ["all fleets", "rods", "nets"]
    assert legend.get_window_extent().y0 >= legend.axes.get_window_extent().y1  # over no curve


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The yield per recruit")
def test_where_the_others_take_too_much_the_best_f_is_0():
    with pytest.warns(CohortsWarning, match="other fleets alone leave less than 0.9"):
        points = cohorts.reference_points(
            Shared(angling=0.9), fleets="nets", spawning_potential=0.9
        )
    assert (points.f_msy, points.msy) == (0, pytest.approx(landed(0.9, 0).sum()))


def test_a_yield_that_is_all_another_fleets_quota_is_called_level():
    class Released(Netted):
        rods = Fleet(mortality="angling", retention=0, release_mortality=0.2)

    with pytest.warns(CohortsWarning, match="The yield has no peak: it is level from F = 0 to 1.4"):
        points = cohorts.reference_points(Released(), fleets="rods")
    assert np.isnan(points.f_msy)


class Graded(cohorts.CohortModel):
    """The expected values were computed apart, by integration over a life."""

    length = cohorts.individual_state()
    first = Fleet(mortality=0.3, selectivity="from_25", retention="legal", release_mortality=0.5)
    second = Fleet(mortality=0.2, selectivity="mature", retention="legal")

    def start(self):
        return cohorts.State(cohorts.Cohorts(number=[1], length=[0]))

    def newborn(self):
        return 0

    def growth(self, fish):
        return 0.2 * (100 - fish.length)

    def mortality(self):
        return 0.2

    def fecundity(self, fish):
        return self.mass(fish) * self.mature(fish)

    def from_25(self, fish):
        return fish.length >= 25

    def legal(self, fish):
        return fish.length >= 40

    def mature(self, fish):
        return fish.length >= 50

    @cohorts.output(unit="kg")
    def mass(self, fish):
        return 1e-5 * fish.length**3


@pytest.mark.slow
def test_cohorts_have_each_fleets_yield_per_recruit():
    points = cohorts.reference_points(Graded())
    at_half = points.yield_per_recruit_by_fleet.interp(harvest_mortality=0.5, method="cubic")
    assert at_half.values * np.exp(-0.2) == pytest.approx([0.436784, 0.223659], rel=1e-4)
    assert points.share_by_fleet.values == pytest.approx([0.6, 0.4])


@pytest.mark.slow
def test_beside_a_quota_the_stock_collapses_where_that_can_just_be_landed():
    def most(rods):
        return -minimize_scalar(lambda f: -landed(rods, f)[1], bounds=(0, 0.69 - 0.6 * rods)).fun

    points = cohorts.reference_points(Netted(), fleets="rods")
    assert points.f_crash == pytest.approx(brentq(lambda f: most(f) - 10, 0, 1), rel=1e-6)
    beyond = points.harvest_mortality > points.f_crash
    assert points.yield_by_fleet.sel(fleet="nets")[~beyond].values == pytest.approx(10)
    assert points.yield_per_recruit[beyond].isnull().all()


def test_a_matrix_has_each_fleets_yield_per_recruit():
    points = cohorts.reference_points(AngledAges(), fleets="anglers")
    f = points.harvest_mortality.values
    young, old = 0.3 * f + 0.04 - np.log(0.5), f + 0.2 - np.log(0.8)
    lived = -np.expm1(-young) / young, np.exp(-young) / old
    expected = np.transpose([f * lived[1], 0.04 * lived[0] + 0.2 * lived[1]])
    assert points.yield_per_recruit_by_fleet.values == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "fleets", "message"),
    [
        (Netted(), None, "nets has a quota and no F.*fleets={'rods': 1, 'nets': 1}"),
        (Shared(), "net", "no fleet 'net'.*nets"),
        (Shared(), {"nets": 0}, "not all 0"),
        (Shared(), ["nets"], "a dictionary"),
        (Stock(), "nets", "Leave out fleets="),
    ],
)
def test_unclear_fleets_are_refused(model, fleets, message):
    with pytest.raises(ParameterError, match=message):
        cohorts.reference_points(model, fleets=fleets)


@pytest.mark.slow
def test_a_fleets_landings_and_sizes_are_fitted():
    def landings(run):
        return run.catch_biomass_by_fleet.sel(fleet="anglers")

    def sizes(run):
        return run.catch_by_size_by_fleet.sel(fleet="anglers")

    run = cohorts.simulate(Crowded(angling=0.3, smallest=3.4), 4)
    series = pd.Series(landings(run).values[1:], index=range(4))
    rows = [
        (year, k, k + 1, x) for year in range(4) for k, x in enumerate(sizes(run).values[year + 1])
    ]
    table = pd.DataFrame(rows, columns=["year", "lower", "upper", "count"])
    data = [
        cohorts.Observed(series, of=landings, sd=0.01),
        cohorts.ObservedSizes(table, of=sizes, sample_size=500),
    ]
    fit = cohorts.fit(Crowded(smallest=3.4), data, {"angling": (0.1, 0.8)})
    assert fit.estimate.item() == pytest.approx(0.3, rel=1e-4)
