import json
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts.models import FoodWeb
from cohorts.models.food_web import life_history, niche, web
from tests.models.plain_food_web import plain_rates, plain_years

LIFE_HISTORIES = ["original", "unlinked", "linked"]


@pytest.fixture(params=[0, 1], ids=["21 nodes", "39 nodes"])
def case(request, reference):
    case = reference("food_web")["cases"][request.param]
    return {name: np.array(values) for name, values in (case["web"] | case["expected"]).items()}


def matrix(links, nodes):
    eats = np.zeros((nodes, nodes), dtype=bool)
    eats[tuple(links.T)] = True
    return eats


def model_of(case, link_constants=True, **parameters):
    columns = ["kind", "species", "stage", "body_mass", "growth_rate", "initial_biomass"]
    nodes = pd.DataFrame({name: case[name] for name in columns}).rename_axis("name")
    links = pd.DataFrame(case["links"], columns=["consumer", "resource"])
    if link_constants:
        links = links.assign(**{name: case[name] for name in ("half_saturation", "interference")})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Autotrophs with prey")  # the smaller web has one
        return FoodWeb.from_tables(nodes, links, **parameters)


def start_of(**parameters):
    return cohorts.simulate(FoodWeb(**parameters), 0).isel(time=0)


def test_the_defaults_are_the_references(reference):
    assert reference("food_web")["parameters"].items() <= FoodWeb().parameters.items()


def test_trophic_positions_kinds_and_masses_match_the_reference(case):
    model, species, fish = FoodWeb(), case["species"], case["kind"] == "fish"
    eats = matrix(case["species_links"], species.max() + 1)
    position = web.trophic_positions(eats)
    np.testing.assert_allclose(position, case["trophic_position"], rtol=1e-10)
    assert list(web.kinds_by_position(eats, position, 3)[species]) == list(case["kind"])
    share = np.where(fish, life_history.stage_masses(model, 4)[case["stage"]], 1)
    mass = web.adult_masses(model, position)[species] * share
    np.testing.assert_allclose(mass, case["body_mass"], rtol=1e-10)


def test_juvenile_niches_and_links_match_the_reference(case):
    value, fish = case["niche_value"], case["kind"] == "fish"
    adult = fish & (case["stage"] == 3)
    slope = niche.niche_slope(FoodWeb(), value[adult], case["body_mass"][adult])
    shares = case["body_mass"][fish] / case["body_mass"][adult].repeat(4)
    np.testing.assert_allclose(value[adult].repeat(4) + slope * np.log10(shares), value[fish])
    ranges = value, case["range_width"], case["range_centre"]
    eats = niche.staged_links(*ranges, case["species"], fish)
    np.testing.assert_array_equal(eats, matrix(case["links"], len(value)))


def test_rates_and_link_constants_match_the_reference(case):
    start, links = cohorts.simulate(model_of(case, link_constants=False), 0), tuple(case["links"].T)
    np.testing.assert_allclose(start.metabolic_rate, case["metabolic_rate"], rtol=1e-10)
    np.testing.assert_array_equal(start.half_saturation.values[links], case["half_saturation"])
    by_fish = case["kind"][links[0]] == "fish"
    assert list(start.interference.values[links][by_fish]) == list(case["interference"][by_fish])


@pytest.mark.parametrize("history", LIFE_HISTORIES)
@pytest.mark.parametrize(("rtol", "tolerance"), [(1e-8, 1e-5), (None, 1e-4)])
def test_biomass_matches_the_reference(case, history, rtol, tolerance):
    run = cohorts.simulate(model_of(case, life_history=history), 3, rtol=rtol)
    present = run.biomass[0].values > 0
    expected = case[f"{history}_rhs_at_start"]
    np.testing.assert_allclose(run.biomass_change[0], expected, rtol=1e-10)
    assert present.all() == (history != "original")
    for year in (1, 3):
        got, expected = run.biomass.sel(time=year).values, case[f"{history}_biomass_year_{year}"]
        np.testing.assert_allclose(got, expected, rtol=tolerance, atol=tolerance * 1e-6)
        np.testing.assert_array_equal(got == 0, expected == 0)


@pytest.mark.parametrize("seed", [2, 7])
def test_a_drawn_web_and_its_extinctions_match_plain_scipy(seed):
    model = FoodWeb(web_seed=seed, advance_fraction=0.6, hill_exponent=1.1, season_length=70)
    # A node is emptied at the end of a step, not at its threshold, so steps must be short.
    run = cohorts.simulate(model, 5, rtol=1e-11)
    biomass, died = plain_years(run, model.parameters, 5, 1e-10, "DOP853")
    np.testing.assert_allclose(run.biomass, biomass, rtol=1e-5, atol=1e-11)
    assert np.isfinite(died).sum() > 3
    np.testing.assert_allclose(run.extinction_time, died, atol=1e-3)


@pytest.mark.slow
def test_the_generators_statistics():
    """Means of 2,000 webs of a separate implementation, to 3 standard errors of the difference."""
    webs = [niche.draw(FoodWeb(web_seed=seed)) for seed in range(2000)]
    fish_mass = np.array([w.body_mass[27:].reshape(3, 4) for w in webs])
    for values, mean, sd in [
        ([(w.kind == "autotroph").sum() for w in webs], 6.11, 1.92),
        ([w.eats.sum() for w in webs], 221.6, 23.6),
        ([w.trophic_position[27:].mean() for w in webs], 4.07, 0.75),
    ]:
        assert np.mean(values) == pytest.approx(mean, abs=3 * sd * np.sqrt(2 / 2000))
        assert np.std(values) == pytest.approx(sd, rel=0.15)
    overlap = fish_mass[:, :, 0].max(axis=1) < fish_mass[:, :, 3].min(axis=1)
    assert overlap.mean() == pytest.approx(0.758, abs=0.035)  # the paper's

    growth = np.concatenate([w.growth_rate[w.kind == "autotroph"] for w in webs])
    drawn = np.concatenate([w.interference[:27][w.eats[:27]] for w in webs])
    start = np.concatenate([w.initial_biomass for w in webs])
    for values, least, most, mean, sd in [  # of the truncated distributions, in closed form
        (growth, 0.6, 1.2, 0.9, 0.14853),
        (drawn, 0, 0.5, 0.15529, 0.12508),
        (start, 0.01, 10, 5.005, 2.8839),
    ]:
        assert least <= values.min() < values.max() <= most
        assert (values.mean(), values.std()) == pytest.approx((mean, sd), rel=0.015)


@pytest.mark.slow
def test_fish_persist_as_in_the_papers_figure_4():
    """To 3 standard errors for 150 webs."""
    published = np.array([[0.6975, 0.1965, 0.0815], [0.2935, 0.227, 0.237], [0.294, 0.273, 0.255]])
    models = [FoodWeb(web_seed=s, life_history=h) for h in LIFE_HISTORIES for s in range(150)]
    left = [cohorts.simulate(model, 300, rtol=1e-3).fish_species.values[-1] for model in models]
    shares = (np.reshape(left, (3, -1, 1)) == np.arange(3)).mean(axis=1)
    assert (abs(shares - published) < 3 * np.sqrt(published * (1 - published) / 150)).all()


@given(
    seed=st.integers(0, 2**64),
    species=st.integers(15, 45),
    fish=st.integers(0, 5),
    stages=st.integers(1, 6),
    history=st.sampled_from(LIFE_HISTORIES),
    hill=st.floats(1, 2),
    spread=st.floats(0, 1),
)
def test_what_holds_for_any_web(seed, species, fish, stages, history, hill, spread):
    sizes = {"n_species": species, "n_fish": fish, "n_stages": stages}
    model = FoodWeb(
        web_seed=seed, **sizes, life_history=history, hill_exponent=hill, mass_ratio_log_sd=spread
    )
    run = cohorts.simulate(model, 3, samples_per_year=3)
    assert (run.node.size, (run.kind == "fish").sum()) == (
        species + fish * (stages - 1),
        fish * stages,
    )
    assert ((run.biomass == 0) | (run.biomass > 1e-6)).all()
    np.testing.assert_array_equal(run.extinction_time.isnull(), run.biomass[-1] > 0)
    parts = run.autotroph_biomass + run.invertebrate_biomass + run.fish_biomass
    np.testing.assert_allclose(parts, run.total_biomass)
    rates = plain_rates(run, model.parameters)
    for year in range(4):
        census = run.sel(time=year)
        expected = rates(0, census.biomass.values)
        assert (abs(census.biomass_change - expected) <= 1e-10 * census.biomass).all()
    same = (run.species.values[:, None] == run.species.values) & (run.kind == "fish").values
    assert not run.eats.values[same].any()


@given(seed=st.integers(0, 10**6))
def test_an_accepted_web_keeps_the_rules(seed):
    from scipy.sparse.csgraph import connected_components, shortest_path

    eats = niche.in_range(*niche._accepted_species(FoodWeb(web_seed=seed)))
    assert 132 <= eats.sum() <= 138
    assert connected_components(eats, directed=False)[0] == 1
    assert np.isfinite(shortest_path(eats)[:, ~eats.any(axis=1)]).any(axis=1).all()


def test_life_histories_share_one_web_and_start():
    original, unlinked, linked = (start_of(web_seed=3, life_history=h) for h in LIFE_HISTORIES)
    xr.testing.assert_equal(unlinked, linked)
    for name in ("eats", "interference", "autotroph_growth_rate", "body_mass"):
        xr.testing.assert_equal(original[name], linked[name])
    juvenile = (linked.kind == "fish") & (linked.stage < 3)
    np.testing.assert_array_equal(original.biomass, linked.biomass.where(~juvenile, 0))
    assert not start_of(web_seed=4).eats.equals(linked.eats)


def test_the_transfer_is_the_matrix_given():
    """Nothing flows, so three censuses show two transfers."""
    still = {"max_consumption": 0, "maintenance_fraction": 0, "n_stages": 2}
    for change, moves in [
        ({}, [[0.1, 0.9], [0.9, 0.1]]),
        ({"stage_transfer": [[0.2, 0.5], [0.7, 0.0]]}, [[0.2, 0.5], [0.7, 0.0]]),
        ({"life_history": "unlinked"}, np.eye(2)),
    ]:
        run = cohorts.simulate(FoodWeb(**still, **change), 3)
        fish = run.biomass[:, run.species == "fish 2"].values
        np.testing.assert_allclose(fish[3], np.linalg.matrix_power(moves, 2) @ fish[0])


def test_a_lognormal_mass_ratio():
    start = start_of(n_species=300, mass_ratio=50, mass_ratio_log_sd=0.7)
    animals = start.isel(node=start.kind == "invertebrate")
    log_ratio = np.log(animals.body_mass) / (animals.trophic_position - 1)
    assert log_ratio.mean() == pytest.approx(np.log(50), abs=3 * 0.7 / np.sqrt(250))
    assert log_ratio.std() == pytest.approx(0.7, abs=3 * 0.7 / np.sqrt(500))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"n_species": 5}, "no whole number"),
        ({"connectance": 0.02}, "cannot join 30 species"),
        ({"n_fish": 30}, "needs an autotroph"),
        ({"connectance": 0.033, "n_fish": 29}, "Of 20,000 webs.*Lower n_fish"),
        ({"n_species": 60, "connectance": 0.0165}, "Of 20,000 webs.*in pieces"),
        ({"n_stages": 1000}, "The most is 2,000"),
        ({"growth_curvature": 2}, "growth_curvature below 1.12"),
        ({"stage_transfer": [[1, 0], [0, 1]]}, "4 rows of 4"),
        ({"stage_transfer": -np.eye(4)}, "must be >= 0"),
        ({"stage_transfer": np.eye(4), "advance_fraction": 0.5}, "only one"),
        ({"growth_rate": 0.1}, "negative rate"),
        ({"initial_biomass": "[3, 1]"}, "smaller one first"),
        ({"mass_ratio": 1e300}, "masses overflow"),
    ],
)
def test_settings_that_admit_no_web_are_refused(parameters, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        start_of(**parameters)


def test_a_model_travels_as_a_pickle_and_as_the_parameters_of_its_result(case):
    for model in (model_of(case), FoodWeb(stage_transfer=np.eye(4), web_seed=np.int64(5))):
        recorded = json.loads(cohorts.simulate(model, 0).attrs["parameters"])
        assert FoodWeb(**recorded) == pickle.loads(pickle.dumps(model)) == model
        assert model.replace(web_seed=1) != model == model.replace(web_seed=model.web_seed)
        assert len(model.describe()) < 10_000


def test_different_webs_stack_without_gaps():
    runs = [cohorts.simulate(FoodWeb(web_seed=seed), 1) for seed in (0, 1)]
    both = xr.concat(runs, "web_seed", join="exact", coords="different", compat="equals")
    assert both.kind.dims == ("web_seed", "node")
    assert not set(both.variables) & set(FoodWeb().parameters)


def test_format_1_opens_and_its_seed_still_gives_its_web():
    """The file holds years 0 and 1 of a small web. It must never be written again."""
    stored = cohorts.load(Path(__file__).parents[1] / "data" / "formats" / "1_food_web.nc")
    model = FoodWeb(**json.loads(stored.attrs["parameters"]))
    expected = plain_years(stored, model.parameters, 2, 1e-9)[0]
    later = cohorts.simulate(model, 1, initial=stored)
    np.testing.assert_allclose(later.biomass, expected[1:], rtol=1e-4)
    np.testing.assert_allclose(cohorts.simulate(model, 2).biomass, expected, rtol=1e-4)


def test_declaring_imports_nothing_heavy_and_a_second_process_compiles_nothing():
    start_of()
    code = (
        "import sys, cohorts, cohorts.models as m; web = m.FoodWeb(n_species=20); m.Phenology();"
        "assert not {'numba', 'xarray', 'pandas', 'scipy'} & set(sys.modules);"
        "cohorts.simulate(web, 2)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
