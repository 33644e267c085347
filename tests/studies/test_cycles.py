"""Cycles of several years, against maps written out by hand and against long runs."""

import numpy as np
import pytest
from scipy.optimize import fsolve

import cohorts
from cohorts import Flow, State
from cohorts.models import Perch
from tests import zoo
from tests.engines.test_stages_alone import Beetles, lpa
from tests.examples import slow


class Ricker(cohorts.IntegralProjectionModel):
    r = cohorts.parameter(2.2)
    capacity = cohorts.parameter(1.0)
    stages = ("adults",)

    def start(self):
        return State(adults=0.3 * self.capacity)

    def flows(self, population):
        young = np.exp(self.r * (1 - population.adults / self.capacity))
        return [Flow(young, origin="adults", to="adults", birth=True)]


def orbit(step, x, years):
    """The states that follow x."""
    return np.array([x := step(x) for _ in range(years)])


def doubling_of_ricker(period, near):
    """The r at which the cycle's slope is -1, from a run just below it."""

    def conditions(unknowns):
        x, r = unknowns
        cycle = orbit(lambda x: x * np.exp(r * (1 - x)), x, period)
        return cycle[-1] - x, np.prod(1 - r * cycle) + 1

    settled = orbit(lambda x: x * np.exp(near * (1 - x)), 0.3, 20_000)[-1]
    return fsolve(conditions, [settled, near], xtol=1e-11)[1]


def multipliers(cycle):
    return (cycle.multiplier_modulus * np.exp(1j * cycle.multiplier_angle)).values


def special(curve, kind):
    return curve.isel(point=curve.bifurcation == kind)


@pytest.mark.parametrize(
    ("r", "period", "stable"),
    [
        (2.2, 2, True),
        (2.6, 2, False),
        (2.6, 4, True),
        (3, 8, False),
        (3.12, 3, True),
        (3.5, 5, False),
    ],
)
def test_a_cycle_of_ricker_is_an_orbit_with_the_product_of_its_slopes(r, period, stable):
    cycle = cohorts.equilibrium(Ricker(r=r), period=period)
    x = cycle.abundance.values
    assert cycle.time.values.tolist() == [*range(period)]
    assert np.roll(x, -1) == pytest.approx(x * np.exp(r * (1 - x)), rel=1e-7)
    assert len({*x.round(5)}) == period
    assert multipliers(cycle) == pytest.approx([np.prod(1 - r * x)], rel=1e-5)
    assert cycle.stable == stable


@pytest.mark.parametrize(
    ("r", "period", "ending"),
    [(1.5, 2, "at an equilibrium"), (2.2, 4, "in a cycle of 2 years"), (2, 2, "")],
)
def test_a_shorter_cycle_does_not_pass_for_a_longer(r, period, ending):
    with pytest.raises(cohorts.SimulationError, match=f"No cycle of {period} years.*{ending}"):
        cohorts.equilibrium(Ricker(r=r), period=period)


@pytest.mark.parametrize("period", [0, 2.5, "two", 10**6])
def test_a_period_is_a_whole_number_of_years(period):
    with pytest.raises(cohorts.ParameterError, match="period"):
        cohorts.equilibrium(Ricker(), period=period)


def test_a_constant_lake_has_no_cycle_of_whole_years():
    with pytest.raises(cohorts.ParameterError, match=r"no whole number of years.*cohorts.regime"):
        cohorts.equilibrium(zoo.Continuous(), period=2)


@pytest.fixture(scope="module")
def cascade():
    model = Ricker(r=2.6)
    return cohorts.continuation(
        model, {"r": (1.8, 2.75)}, initial=cohorts.equilibrium(model, period=4)
    )


def test_the_cascade_is_followed_both_ways_from_a_cycle(cascade):
    assert sorted(cascade.period.groupby(cascade.branch).first().values) == [1, 2, 4, 8]
    expected = [2, *map(doubling_of_ricker, (2, 4, 8), (2.52, 2.655, 2.684), strict=True)]
    found = special(cascade, "period doubling")
    assert np.sort(found.r) == pytest.approx(np.repeat(expected, [2, 2, 2, 1]), abs=2e-6)
    assert (cascade.ending == "period halves").sum() == 3
    ordinary = cascade.isel(point=cascade.bifurcation == "")
    limits = dict(zip((1, 2, 4, 8), expected, strict=True))
    assert (ordinary.stable == (ordinary.r < [limits[n] for n in ordinary.period.values])).all()
    x = cascade.abundance
    np.testing.assert_allclose(x.roll(time=-1), x * np.exp(cascade.r * (1 - x)), rtol=1e-6)


def test_a_point_of_a_cycle_starts_further_work(cascade, tmp_path):
    cohorts.save(cascade, tmp_path / "cascade.nc")
    curve = cohorts.load(tmp_path / "cascade.nc")
    point = curve.isel(point=(curve.period == 2) & curve.stable).isel(point=3)
    run = cohorts.simulate(Ricker(r=point.r.item()), 2, initial=point)
    assert run.abundance[1:].values == pytest.approx(point.abundance[:2].values)
    doubling = special(curve.isel(point=(curve.period == 2) & (curve.r > 2.1)), "period doubling")
    over = {"r": (2, 3), "capacity": (0.9, 1.1)}
    edge = cohorts.continuation(Ricker(), over, initial=doubling.isel(point=0))
    assert np.ptp(edge.capacity.values) == pytest.approx(0.2)
    assert edge.r.values == pytest.approx(doubling_of_ricker(2, 2.52), abs=1e-5)


def test_an_equilibrium_leads_to_cycles_only_if_asked():
    model, over = Ricker(r=1.9), {"r": (1.9, 2.1)}
    assert "time" not in cohorts.continuation(model, over).dims
    assert {*cohorts.continuation(model, over, max_period=2).period.values} == {1, 2}


@pytest.mark.slow
def test_a_cascade_can_be_followed_far():
    curve = cohorts.continuation(Ricker(r=1.6), {"r": (1.5, 2.8)}, max_period=32)
    last = special(curve.isel(point=curve.period == 32), "period doubling").r.max()
    assert last == pytest.approx(doubling_of_ricker(32, 2.692), abs=2e-6)


def test_a_cycle_is_followed_round_its_fold():
    model = Ricker(r=3.12)
    cycle = cohorts.equilibrium(model, period=3)
    curve = cohorts.continuation(model, {"r": (3, 3.14)}, initial=cycle)
    assert special(curve, "fold").r == pytest.approx(3.1024, abs=5e-5)  # May & Oster (1976)
    assert sorted(curve.stable[[0, -1]].values) == [False, True]


@pytest.mark.parametrize(
    ("eaten", "period", "stable"), [(1.0, 3, True), (0.5, 3, False), (0.35, 11, False)]
)
def test_the_beetles_cycles_are_orbits_of_their_map(eaten, period, stable):
    """The chaos at 0.35 has a saddle of 11 years in it (Cushing and others 2001)."""
    cycle = cohorts.equilibrium(Beetles(pupae_eaten=eaten), period=period)
    x = cycle.stage_number.values

    def years(x):
        return orbit(lambda x: lpa(x, eaten=eaten), x, period)

    assert years(x[-1]) == pytest.approx(x, rel=1e-6, abs=1e-6)
    slopes = [years(x[-1] + 1e-20j * unit)[-1].imag / 1e-20 for unit in np.eye(3)]
    assert cycle.spectral_radius == pytest.approx(abs(np.linalg.eigvals(slopes)).max(), rel=1e-4)
    assert cycle.stable == stable


@pytest.mark.parametrize(
    ("preset", "period"), [("four_year", 4), slow("single_cohort", 8), slow("dwarfs_giants", 9)]
)
def test_perchs_cycles_are_where_long_runs_end(preset, period):
    model = Perch.preset(preset)
    cycle, run = cohorts.equilibrium(model, period=period), cohorts.simulate(model, 200, rtol=1e-9)
    assert cycle.stable
    for name in ("births", "abundance", "resource", "max_length"):
        assert np.sort(cycle[name]) == pytest.approx(np.sort(run[name][-period:]), rel=1e-4)


def test_the_multipliers_of_perchs_cycle_are_how_a_disturbance_fades():
    model = Perch.preset("four_year")
    cycle = cohorts.equilibrium(model, period=4)
    run = cohorts.simulate(model, 32, initial=cycle.assign(number=1.001 * cycle.number), rtol=1e-11)
    off = run.births.values[12::4] - cycle.births.values[-1]
    weights = np.linalg.lstsq(np.column_stack([off[1:-1], off[:-2]]), off[2:])[0]
    fitted = np.roots([1, *-weights])
    assert np.sort(multipliers(cycle)[:2]) == pytest.approx(np.sort(fitted), abs=2e-3)


@pytest.mark.parametrize("kind", [zoo.Pulse, slow(zoo.PulseAndSexes)])
def test_cohorts_double_their_period_where_their_map_does(kind):
    def step(x, eggs):
        return x / np.e * (1 + eggs * np.exp(-x / np.e / 100))

    curve = cohorts.continuation(
        kind(eggs=110, extinction_density=1e-4),
        {"eggs": (110, 130)},
        initial=cohorts.equilibrium(kind(eggs=110, extinction_density=1e-4), period=2),
    )
    assert {*curve.period.values} == {2, 4}
    total = curve.abundance + curve.young_of_year
    np.testing.assert_allclose(total.roll(time=-1), step(total, curve.eggs), rtol=1e-5)
    point = special(curve, "period doubling").isel(point=0)
    x = (point.abundance + point.young_of_year).values[:2] + 1e-20j
    assert np.prod(step(x, point.eggs.item()).imag / 1e-20) == pytest.approx(-1, abs=3e-4)


def test_an_absent_species_has_its_growth_over_the_cycle():
    model = zoo.TwoSpecies(eggs=80)
    start = State({"roach": cohorts.Cohorts(number=[100], length=2, age=1)})
    cycle = cohorts.equilibrium(model, period=2, initial=start)
    roach = (cycle.abundance + cycle.young_of_year).sel(species="roach").values
    growth = np.prod((1 + 0.8 * 80 * np.exp(-0.2 * roach / np.e / 100)) / np.e)
    assert cycle.spectral_radius == pytest.approx(growth, rel=1e-5)
    assert not cycle.stable


def test_cycles_are_drawn(cascade):
    ax = cohorts.plots.branches(cascade)
    assert {x.get_text() for x in ax.get_legend().texts} == {"stable", "unstable"}
    drawn = np.concatenate([line.get_ydata() for line in ax.lines])
    assert np.isin(cascade.abundance, drawn).all()
    cycle = cohorts.equilibrium(Ricker(), period=2)
    line = cohorts.plots.overview(cycle)[0].lines[0]
    assert line.get_ydata()[:2] == pytest.approx(cycle.abundance.values)


class Triennial(zoo.Pulse):
    """It breeds at the end of its third year, and then dies. Other year classes crowd it less."""

    def start(self):
        return State(cohorts.Cohorts(number=[1], length=1, age=0))

    def mortality(self, fish):
        return 0.2 + 40 * (fish.age >= 3)

    def fecundity(self, fish, lake):
        crowd = lake.total(lambda other: 1 if other.age == 2 else 0.3)
        return 6 * (fish.age == 2) * np.exp(-crowd)


def test_a_missing_year_class_is_an_invader():
    cycle, spawners = cohorts.equilibrium(Triennial(), period=3), np.log(6) - 0.6
    assert cycle.births.max() == pytest.approx(spawners * np.exp(0.6))
    assert cycle.spectral_radius == pytest.approx(np.exp(spawners * (1 - 0.3 * np.exp(0.2))), 1e-4)
    assert not cycle.stable


def test_an_absent_biennial_is_tried_in_both_years_of_a_cycle():
    class Two(zoo.TwoSpecies):
        def mortality(self, fish):
            return 40 * (fish.age >= (1 if fish.species == "roach" else 2))

        def fecundity(self, fish, lake):
            roach = lake.total(lambda other: other.species == "roach")
            if fish.species == "roach":
                return np.exp(2.3 * (1 - roach)) * (fish.age == 0)
            return np.exp(0.3 - 0.3 * roach**2) * (fish.age == 1)

    for number in (0.4, 1.6):
        start = State({"roach": cohorts.Cohorts(number=[number], length=1, age=0)})
        cycle = cohorts.equilibrium(Two(), period=2, initial=start)
        fewest = cycle.births.sel(species="roach").min().item()
        assert cycle.spectral_radius == pytest.approx(np.exp(0.3 - 0.3 * fewest**2), rel=1e-4)


def test_a_run_that_dips_very_low_has_not_died_out():
    x = cohorts.equilibrium(Ricker(r=6), period=2).abundance.values
    assert x[::-1] == pytest.approx(x * np.exp(6 * (1 - x)), rel=1e-6)
