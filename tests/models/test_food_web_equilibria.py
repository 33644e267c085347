"""Equilibria, branches and reference points of food webs, against closed forms and plain runs."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve, minimize_scalar

import cohorts
from cohorts.models import FoodWeb
from tests.examples import slow

# With the default parameters, and a consumer as heavy as its food:
METABOLISM, UPKEEP, GAIN, ASSIMILATED = 0.88, 0.1, 0.4 * 10, 0.45
HALF = 20  # the half-saturation biomass


def pond(stages=1, kind=FoodWeb, **parameters):
    """Fish that eat algae. With one stage, it is the model of Rosenzweig and MacArthur."""
    fish = [f"carp {k}" for k in range(stages)]
    nodes = pd.DataFrame(
        [("algae", "autotroph", None, None, 1, 1.0, 5)]
        + [(name, "fish", "carp", k, 1, None, 1) for k, name in enumerate(fish)],
        columns=["name", "kind", "species", "stage", "body_mass", "growth_rate", "initial_biomass"],
    )
    halves = HALF * (1 + np.arange(stages))
    links = pd.DataFrame({"consumer": fish, "half_saturation": halves})
    usual = {"hill_exponent": 1, "carrying_capacity": 10, "season_length": 2}
    links = links.assign(resource="algae", interference=0)
    return kind.from_tables(nodes, links, **usual | parameters)


def balance(f=0, capacity=10):
    """Algae and carp under the fishing mortality f."""
    feeding = (UPKEEP + f / 2 / METABOLISM) / GAIN
    algae = HALF * feeding / (1 - feeding)
    return np.array(
        [algae, algae * (1 - algae / capacity) * ASSIMILATED / (10 * METABOLISM * feeding)]
    )


def growth_when_rare(capacity=10):
    return 2 * METABOLISM * (GAIN * capacity / (HALF + capacity) - UPKEEP)


def test_the_equilibrium_and_its_multipliers_are_those_of_the_closed_form():
    steady, (algae, carp) = cohorts.equilibrium(pond()), balance()
    assert steady.biomass.values == pytest.approx([algae, carp], rel=1e-8)
    slope = METABOLISM * carp * HALF / (HALF + algae) ** 2
    jacobian = [
        [
            1 - 2 * algae / 10 - 10 * slope / ASSIMILATED,
            -10 * METABOLISM * UPKEEP / GAIN / ASSIMILATED,
        ],
        [GAIN * slope, 0],
    ]
    exponent = 2 * np.linalg.eigvals(jacobian)[0]
    assert steady.multiplier_modulus.values == pytest.approx([np.exp(exponent.real)] * 2, rel=1e-6)
    assert steady.multiplier_angle[0] == pytest.approx(abs(exponent.imag), rel=1e-6)
    assert steady.stable


def test_an_absent_node_is_an_invader():
    steady = cohorts.equilibrium(pond(), initial=cohorts.State(biomass=[1, 0]))
    assert steady.biomass.values == pytest.approx([10, 0])
    assert steady.multiplier_modulus.values == pytest.approx(
        np.exp([growth_when_rare(), -2]), rel=1e-5
    )
    assert not steady.stable


def test_a_node_that_cannot_persist_ends_at_0():
    steady = cohorts.equilibrium(pond(carrying_capacity=0.5))
    assert steady.biomass[1] == 0
    assert steady.spectral_radius == pytest.approx(np.exp(growth_when_rare(0.5)), rel=1e-6)
    assert steady.stable
    with pytest.raises(cohorts.SimulationError, match="dies out"):
        cohorts.equilibrium(pond(), initial=cohorts.State(biomass=[0, 1]))


def test_enrichment_lets_the_fish_in_and_then_starts_a_cycle(tmp_path):
    algae = balance()[0]
    curve = cohorts.continuation(pond(), {"carrying_capacity": (0.2, 30)})
    for kind, capacity in [("invasion", algae), ("oscillation", HALF + 2 * algae)]:
        found = curve.carrying_capacity[curve.bifurcation == kind].values
        assert len(found) and found == pytest.approx(capacity, rel=1e-5)
    assert curve.stable[curve.branch == 1].any()
    threshold = cohorts.stability_threshold(pond(), "carrying_capacity", (10, 30))
    assert threshold == pytest.approx(HALF + 2 * algae, rel=1e-4)
    cohorts.save(curve, tmp_path / "curve.nc")
    curve = cohorts.load(tmp_path / "curve.nc")
    assert len(cohorts.plots.overview(curve)) == 2
    assert "total biomass" in cohorts.plots.branches(curve).get_ylabel()


@pytest.mark.slow
def test_an_invasion_is_followed_over_two_parameters():
    model, fishing = pond(harvest_mortality=1), {"harvest_mortality": (0, 3)}
    curve = cohorts.continuation(model, fishing, stability=False)
    point = curve.isel(point=(curve.bifurcation == "invasion").values.argmax())
    edge = cohorts.continuation(model, fishing | {"carrying_capacity": (8, 12)}, initial=point)
    expected = growth_when_rare(edge.carrying_capacity.values)
    assert edge.harvest_mortality.values == pytest.approx(expected, rel=1e-5)


def a_year_on(biomass, harvest, stocked=0):
    """Of a pond with two stages, of which the second is fished."""

    def change(_, b):
        feeding = b[0] / (HALF * np.array([1, 2]) + b[0])
        eaten = 10 * METABOLISM * b[1:] @ feeding / ASSIMILATED
        losses = UPKEEP * METABOLISM + np.array([0, harvest.get("harvest_mortality", 0) / 2])
        return [b[0] * (1 - b[0] / 10) - eaten, *(GAIN * METABOLISM * feeding - losses) * b[1:]]

    algae, young, old = biomass
    old = old * (1 - harvest.get("harvest_rate", 0)) - harvest.get("harvest_quota", 0)
    start = [algae, 0.1 * young + 0.9 * old, 0.9 * young + 0.1 * old]
    end = solve_ivp(change, (0, 2), start, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    return end + np.array([0, stocked, 0])


@pytest.mark.parametrize(
    "harvest", [{}, {"harvest_rate": 0.4}, {"harvest_mortality": 0.5}, {"harvest_quota": 0.05}]
)
def test_a_fish_with_stages_is_as_scipy_has_it(harvest, tmp_path):
    model = pond(2, **harvest)
    expected = fsolve(lambda b: a_year_on(b, harvest) - b, [1.5, 0.6, 0.6], xtol=1e-11)
    moves = 1e-5 * np.eye(3)
    jacobian = [a_year_on(expected + x, harvest) - a_year_on(expected - x, harvest) for x in moves]
    moduli = np.sort(abs(np.linalg.eigvals(np.array(jacobian) / 2e-5)))[::-1]
    steady = cohorts.equilibrium(model)
    assert steady.biomass.values == pytest.approx(expected, rel=1e-7)
    assert steady.multiplier_modulus.values == pytest.approx(moduli, rel=1e-5)

    cohorts.save(steady, tmp_path / "steady.nc")
    steady = cohorts.load(tmp_path / "steady.nc")
    run = cohorts.simulate(model, 2, initial=steady)
    assert run.biomass.values == pytest.approx(np.tile(expected, (3, 1)), rel=1e-5)
    xr.testing.assert_equal(cohorts.simulate(model, 2, initial=run.sel(time=0)), run)


class Stocked(FoodWeb):
    def event(self, state, year):
        return state.replace(biomass=state.biomass + np.array([0, 0.1, 0]))


def test_a_yearly_stocking_is_part_of_the_year():
    expected = fsolve(lambda b: a_year_on(b, {}, 0.1) - b, [0.5, 0.6, 0.5], xtol=1e-11)
    steady = cohorts.equilibrium(pond(2, Stocked), initial=cohorts.State(biomass=[10, 0, 0]))
    assert steady.biomass.values == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("seed", [0, slow(1), slow(2), slow(11), slow(19), slow(26)])
def test_a_drawn_web_has_the_equilibrium_that_a_run_ends_at(seed):
    model = FoodWeb(web_seed=seed)
    end = cohorts.simulate(model, 800, rtol=1e-8).isel(time=-1)
    steady = cohorts.equilibrium(model)
    assert steady.biomass.values == pytest.approx(end.biomass.values, rel=1e-5, abs=0)
    assert "multipliers" in cohorts.plots.overview(steady)[1].get_title()


def test_a_cycle_of_two_years_is_the_one_that_a_run_ends_in():
    model = FoodWeb(web_seed=1, n_species=10, n_fish=1, harvest_mortality=2)
    cycle = cohorts.equilibrium(model, period=2)
    late = cohorts.simulate(model, 600, rtol=1e-8).fish_biomass[-2:]
    assert np.sort(cycle.fish_biomass) == pytest.approx(np.sort(late), rel=1e-6)
    assert late[0] != pytest.approx(late[1].item(), rel=1e-3)
    cohorts.plots.overview(cycle)


@pytest.mark.slow
def test_a_cycle_is_followed_back_to_where_the_equilibrium_loses_its_stability():
    model = FoodWeb(web_seed=1, n_species=10, n_fish=1, harvest_mortality=2)
    cycle = cohorts.equilibrium(model, period=2)
    curve = cohorts.continuation(model, {"harvest_mortality": (0, 2)}, initial=cycle)
    doubling = curve.harvest_mortality[curve.bifurcation == "period doubling"].values[0]
    for share, settles in [(0.9, True), (1.1, False)]:
        fished = model.replace(harvest_mortality=share * doubling)
        late = cohorts.simulate(fished, 3000, initial=cycle).fish_biomass[-2:].values
        assert (np.ptp(late) < 1e-3) == settles


def test_the_leading_multiplier_is_the_growth_of_a_trace_in_a_run():
    model = FoodWeb(web_seed=1)
    steady = cohorts.equilibrium(model, initial=cohorts.simulate(model, 100))
    keeping, factors = model.replace(extinction_threshold=1e-30), []
    for species in set(steady.species.values):
        if steady.biomass[own := steady.species.values == species].any():
            continue
        shares = own / own.sum()
        for _ in range(30):  # thinned to a trace at each census, while its stages settle
            start = steady.assign(biomass=steady.biomass + 1e-6 * shares)
            later = cohorts.simulate(keeping, 1, initial=start).biomass[-1].values * own / 1e-6
            shares = (shares + later / max(later.sum(), 1e-300)) / 2
            if own.sum() == 1:
                break
        factors.append(later.sum())
    assert steady.multiplier_modulus[:2].values == pytest.approx(sorted(factors)[:-3:-1], rel=1e-4)


def test_the_threshold_does_not_matter_where_nothing_is_near_it():
    def multipliers(threshold):
        model = pond(2, carrying_capacity=0.6, extinction_threshold=threshold)
        return cohorts.equilibrium(model).multiplier_modulus.values

    assert multipliers(1e-40) == pytest.approx(multipliers(1e-9), rel=1e-5)


def test_msy_and_the_crash_are_those_of_the_closed_form(tmp_path):
    points = cohorts.reference_points(pond())
    best = minimize_scalar(lambda f: -f * balance(f)[1], bounds=(0, 2), options={"xatol": 1e-9})
    assert points.msy == pytest.approx(-best.fun, rel=1e-7)
    assert [points.f_msy, points.biomass_msy.item()] == pytest.approx(
        [best.x, balance(best.x)[1]], rel=1e-3
    )
    assert points.f_crash.sel(species="carp") == pytest.approx(growth_when_rare(), rel=1e-5)
    assert not {"yield_per_recruit", "spawning_potential", "f_max", "f_01"} & {*points}
    cohorts.save(points, tmp_path / "points.nc")
    assert len(cohorts.plots.overview(cohorts.load(tmp_path / "points.nc"))) == 2


def test_what_a_web_has_no_answer_to_is_refused():
    with pytest.raises(cohorts.ParameterError, match="without spawning_potential"):
        cohorts.reference_points(pond(), spawning_potential=0.4)
    with pytest.raises(cohorts.SimulationError, match="fish die out even at F = 0"):
        cohorts.reference_points(pond(carrying_capacity=0.5))
    with pytest.raises(cohorts.ParameterError, match="no fish to harvest"):
        cohorts.reference_points(FoodWeb(n_fish=0))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The equilibrium is not stable")
def test_runs_keep_a_fish_below_its_crash_and_lose_it_above():
    model = FoodWeb(web_seed=3)
    steady = cohorts.equilibrium(model)
    crashes = cohorts.reference_points(model, initial=steady).f_crash.dropna("species")
    assert crashes.size == 2
    for crash in crashes.sortby(crashes):
        for share in (0.2, 0.5, 0.9, 0.98, 0.999, 1.001):
            fished = model.replace(harvest_mortality=share * crash.item())
            steady = cohorts.simulate(fished, 300, initial=steady).isel(time=-1)
            assert steady.biomass[steady.species == crash.species].any() == (share < 1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The equilibrium is not stable")
def test_a_fish_that_fades_slowly_beyond_its_crash_has_one():
    nodes = pd.DataFrame(
        [("algae", "autotroph", None, None), ("fleas", "invertebrate", None, None)]
        + [(name, "fish", "perch", k) for k, name in enumerate(["young", "old"])],
        columns=["name", "kind", "species", "stage"],
    )
    links = pd.DataFrame(
        {"consumer": ["fleas", "young", "old"], "resource": ["algae", "fleas", "fleas"]}
    ).assign(half_saturation=[80.0, 20, 20], interference=0.3)
    model = FoodWeb.from_tables(nodes, links, carrying_capacity=20, harvest_selectivity=[1, 1])
    crash = cohorts.reference_points(model).f_crash.item()
    run = cohorts.equilibrium(model.replace(harvest_mortality=0))
    for share in (0.2, 0.5, 0.8, 0.95, 0.99, 0.997, 1.003):
        run = cohorts.simulate(model.replace(harvest_mortality=share * crash), 400, initial=run)
        assert (run.fish_biomass[-1] > 0) == (share < 1)
