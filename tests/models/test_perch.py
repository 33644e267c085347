import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts.models import Perch
from cohorts.studies.rerun import Rerun
from tests.models.plain_perch import plain_rates

PRESETS = ["single_cohort", "fixed_point", "four_year", "dwarfs_giants"]


def rows(census):
    census = census.dropna("cohort", subset=["number"])
    return np.column_stack([census.number, census.irreversible_mass, census.reversible_mass])


def settled(voracity, lower, optimum, upper, **others):
    """The last 100 of 800 years from the standard start."""
    window = {"window_lower": lower, "window_optimum": optimum, "window_upper": upper}
    run = cohorts.simulate(Perch(voracity=voracity, **window, **others), 800)
    return run.isel(time=slice(-100, None))


def period(run):
    """The first lag at which the census repeats to 1%."""
    series = np.log([run.resource, run.abundance])
    repeats = (
        lag
        for lag in range(1, 20)
        if np.ptp([series[:, lag:], series[:, :-lag]], axis=0).max() < 0.01
    )
    return next(repeats, None)


def starvation_of_the_parents(model, run):
    """When a big pulse has starved its parents: their length, the day, and its own length."""
    pulses = run.time[
        (run.births > 0.1) & (run.max_length == run.max_length.where(run.births > 0.1).max())
    ]
    season = cohorts.simulate(model, 1, initial=run.sel(time=pulses[-1]), samples_per_year=1800)
    parents = season.length[0, 0].item()
    left = season.number.where(abs(season.length - parents) < 5).count("cohort")
    gone = season.isel(time=int(np.argmax(left.values == 0)))
    return parents, gone.time.item() % 1 * 90, gone.length.min().item()


@pytest.fixture(params=PRESETS)
def case(request, reference):
    return next(case for case in reference("perch")["cases"] if case["name"] == request.param)


def test_a_users_perch_of_under_100_lines_agrees_with_the_shipped_one():
    script = Path(__file__).parents[2] / "scenarios" / "own_perch.py"
    assert len(script.read_text("utf-8").splitlines()) < 100
    model = runpy.run_path(str(script))["MyPerch"]()
    own, shipped = (
        cohorts.simulate(x, 10, rtol=1e-11) for x in (model, Perch.preset("dwarfs_giants"))
    )
    for name in ("number", "length", "mass", "resource", "mortality"):
        xr.testing.assert_allclose(
            own[name], shipped[name], rtol=1e-6, atol=0 if name != "mortality" else 1e-7
        )


def test_presets_have_the_references_parameters_and_starts(case, reference):
    model = Perch.preset(case["name"])
    ours = {"birth_mass_cv": 0} | dict.fromkeys(
        [
            f"harvest_{name}"
            for name in ("rate", "mortality", "quota", "max_rate", "min_size", "max_size")
        ]
    )
    assert model.parameters == reference("perch")["parameters"] | case["overrides"] | ours
    start = cohorts.simulate(model, 0).isel(time=0)
    np.testing.assert_allclose(rows(start), case["initial"]["cohorts"], rtol=1e-15)
    assert start.resource == case["initial"]["resource"]


@pytest.mark.parametrize(
    ("rtol", "tolerances"),
    [
        (1e-10, {"1": 1e-6, "5": 1e-4, "10": 1e-4}),
        (1e-13, {"1": 1e-8, "5": 1e-8, "10": 1e-8}),  # as good as the reference is
    ],
)
def test_every_number_matches_the_reference(case, rtol, tolerances):
    run = cohorts.simulate(Perch.preset(case["name"]), 10, rtol=rtol)
    for year, expected in case["after_years"].items():
        census = run.sel(time=int(year))
        np.testing.assert_allclose(rows(census), expected["cohorts"], rtol=tolerances[year])
        assert census.resource.item() == pytest.approx(expected["resource"], rel=tolerances[year])


def test_the_default_tolerance_gives_summaries_to_about_1e_4(case):
    def summaries(resource, table):
        number, x, y = np.transpose(table)
        return [resource, number[-1], number[:-1].sum(), number @ (x + y), x.max()]

    end, expected = (
        cohorts.simulate(Perch.preset(case["name"]), 10).isel(time=-1),
        case["after_years"]["10"],
    )
    np.testing.assert_allclose(
        summaries(end.resource, rows(end)),
        summaries(expected["resource"], expected["cohorts"]),
        rtol=1e-4,
    )


def test_the_default_tolerance_on_drawn_settings_is_as_the_manual_says():
    """Half are within 2e-5, and 19 in 20 within 2e-3. The bounds allow for a sample of 20."""
    ranges = {
        "voracity": (0, 1000),
        "window_lower": (0, 0.1),
        "window_optimum": (0.15, 0.2),
        "window_upper": (0.24, 1),
    }
    runs = [Rerun(Perch(), tuple(ranges), 10, rtol=rtol) for rtol in (None, 1e-10)]
    random, errors = np.random.default_rng(2), []
    for _ in range(20):
        setting = {name: random.uniform(*ends) for name, ends in ranges.items()}
        usual, exact = (run(setting) for run in runs)
        names = "resource", "births", "abundance", "total_biomass", "max_length"
        with np.errstate(invalid="ignore"):  # births are 0 in many years
            errors.append(np.nanmax([abs(usual[x] / exact[x] - 1) for x in names]))
    assert np.median(errors) < 1e-4
    assert np.sum(np.array(errors) > 2e-3) <= 3


def test_the_fixed_point_does_not_wobble():
    run = cohorts.simulate(Perch.preset("fixed_point"), 800)
    for series in (run.resource, run.abundance, run.births, run.total_biomass, run.max_length):
        assert series.max() / series.min() - 1 < 1e-3


@pytest.mark.parametrize(
    ("change", "young"),
    [({}, 8.85), ({"resource_capacity": 50}, 8.93), ({"resource_turnover": 0.3}, 8.86)],
)
def test_the_single_cohort_cycle(change, young):
    model = Perch.preset("single_cohort", **change)
    run = cohorts.simulate(model, 400).sel(time=slice(300, None))
    parents, day, their_young = starvation_of_the_parents(model, run)
    assert parents == pytest.approx(115, abs=0.5)
    assert their_young == pytest.approx(young, abs=0.05)
    if not change:
        assert period(run) == 8
        assert their_young / parents == pytest.approx(0.077, abs=0.001)
        assert day == pytest.approx(36.2, abs=0.5)


def test_the_four_year_cycle():
    run = settled(700, 0.054, 0.15, 0.42)
    assert period(run) == 4
    assert run.max_length.max() == pytest.approx(252.1, abs=1)


def test_the_dwarfs_and_giants_cycle():
    model, run = Perch.preset("dwarfs_giants"), settled(400, 0.056, 0.15, 0.42)
    assert period(run) == 9
    assert run.max_length.max() > 300
    assert run.max_length.where(run.births > 0.1).min() == pytest.approx(114, abs=1)
    parents, day, young = starvation_of_the_parents(model, run)
    assert parents == pytest.approx(150, abs=1)
    assert day == pytest.approx(42, abs=1.5)
    assert young == pytest.approx(9, abs=0.1)


@pytest.mark.parametrize(
    ("setting", "fixed"),
    [((200, 0, 0.2, upper), 0.3 < upper < 0.71) for upper in (0.25, 0.35, 0.7, 0.72)]
    + [((voracity, 0, 0.15, 0.42), voracity > 150) for voracity in (140, 160, 200)],
)
def test_where_the_population_is_steady(setting, fixed):
    assert (period(settled(*setting)) == 1) == fixed


@pytest.mark.parametrize(
    ("setting", "years"),
    [((350, 0, 0.15, 0.42), 4), ((500, 0, 0.15, 0.42), 4), ((600, 0.06, 0.15, 0.42), 9)],
)
def test_cycles_at_high_voracity(setting, years):
    assert period(settled(*setting)) == years


@pytest.mark.parametrize("voracity", [400, 1000])
def test_single_cohort_cycles_return_when_newborns_are_too_small_to_eat(voracity):
    assert period(settled(voracity, 0.08, 0.15, 0.42)) == 8
    assert period(settled(voracity, 0.07, 0.15, 0.42)) != 8


@pytest.mark.parametrize(
    ("upper", "length", "within"),
    [
        (0.4, 183.2, 0.3),
        (0.5, 192, 1.9),
        (0.6, 222, 1),
        (0.64, 256, 2.6),
        (0.66, 287, 2.9),
        (0.7, 387, 3.9),
    ],
)
def test_ultimate_lengths_match_a_separate_implementation(upper, length, within):
    assert settled(200, 0, 0.2, upper).max_length.max() == pytest.approx(length, abs=within)


def test_the_printed_table_does_not_give_the_published_fixed_point():
    printed = Perch.preset("as_printed")
    assert (printed.digestion_scale, printed.birth_mass) == (5, 0.001)
    assert period(settled(200, 0, 0.2, 0.5, digestion_scale=5, birth_mass=0.001)) != 1


def test_diet_and_mortality_within_the_season_match_plain_numpy(giants):
    p = SimpleNamespace(**Perch.preset("dwarfs_giants").parameters)
    for time in giants.time:
        now = giants.sel(time=time).dropna("cohort", subset=["number"])
        number, x, y = rows(now).T
        plain = plain_rates(p, now.resource.item(), number, x, y)
        np.testing.assert_allclose(now.diet.T, [plain.plankton, plain.fish], rtol=1e-10)
        np.testing.assert_allclose(
            now.mortality.sel(cause=["background", "starvation", "cannibalism"]).T,
            [0 * x + 0.01, plain.starvation, plain.cannibalism],
            rtol=1e-10,
        )
        np.testing.assert_allclose([now.length, now.condition], [57.6 * x**0.317, y / x])
        older = now.birth_year.values < time.item() // 1
        assert now.young_of_year == pytest.approx(number[~older].sum(), abs=0)
        assert now.adults == pytest.approx(number[older & (x > 4.6)].sum(), abs=0)
        assert now.juveniles == pytest.approx(number[older & (x < 4.6)].sum(), abs=0)
        if time % 1:
            gonads = np.where(x > 4.6, np.maximum(y - 0.74 * x, 0), 0)
            np.testing.assert_allclose(now.fecundity, 0.5 * gonads / (0.0010345 * 1.74), atol=1e-9)


@given(
    voracity=st.floats(0, 1000),
    lower=st.floats(0, 0.1),
    upper=st.floats(0.25, 1),
    capacity=st.floats(1, 1000),
    rtol=st.sampled_from([1e-3, 1e-4, 1e-6]),
)
def test_what_holds_for_any_parameters(voracity, lower, upper, capacity, rtol):
    model = Perch(
        voracity=voracity, window_lower=lower, window_upper=upper, resource_capacity=capacity
    )
    run = cohorts.simulate(model, 20, samples_per_year=5, rtol=rtol)
    assert (run.resource > 0).all()
    assert not (run.number < 1e-12).any()
    assert not (cohorts.by_birth_year(run).number.diff("age") > 0).any()
    censuses = run.isel(time=slice(5, None, 5))
    eaten = (censuses.number * censuses.diet.sel(food="perch")).sum("cohort")
    killed = (censuses.number * censuses.mass * censuses.mortality.sel(cause="cannibalism")).sum(
        "cohort"
    )
    np.testing.assert_allclose(eaten, killed, rtol=1e-9)
    spawned = (censuses.number * censuses.fecundity).sum("cohort")
    np.testing.assert_allclose(spawned, censuses.births, rtol=1e-12, atol=1e-12)


def test_functions_of_size_take_arrays():
    model = Perch(voracity=100)
    assert model.plankton_attack(np.array([1, 4.7, 9])).argmax() == 1
    attack = model.cannibal_attack(100, np.array([5, 13, 20, 45]))
    np.testing.assert_allclose(attack, 100 * 100**0.6 * np.array([0, 0.5, 1, 0]))


def test_one_function_can_be_replaced():
    class Gentle(Perch):
        def window(self, length_ratio):
            return 0

    got, expected = (cohorts.simulate(model, 10) for model in (Gentle(), Perch(voracity=0)))
    np.testing.assert_allclose(got.length, expected.length, rtol=1e-5)
