import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cohorts
from cohorts.models import Phenology
from cohorts.models.phenology import equilibria

DATA = Path(__file__).parents[1] / "data"
REFERENCE = json.loads((DATA / "phenology.json").read_text())


def cells(*targets):
    chosen = [cell for cell in REFERENCE["cells"] if cell["target"] in targets]
    names = [f"{cell['season_length']} {cell['intensity']} {cell['target']}" for cell in chosen]
    return pytest.mark.parametrize("cell", chosen, ids=names)


def plain_fitness(model, eggs):
    """Every cohort in an array, moved by its age, apart from the library's two versions."""
    n, dates = model.steps_per_year, model.laying_dates
    hatch, leave = round(model.hatching_age * n), round(model.maturation_age * n)
    success = np.interp((np.round(dates * n) + hatch) / n, *np.transpose(model.hatching_curve))
    alive = np.ones(len(dates))
    for step in range(len(dates) + leave):
        age = step - np.arange(len(dates))
        alive[age == hatch] *= success[age == hatch]
        is_egg, is_larva = (age >= 0) & (age < hatch), (age >= hatch) & (age < leave)
        larvae = is_larva * alive * eggs
        older = np.cumsum(larvae) - (1 - model.own_cohort_weight) * larvae
        as_egg = model.egg_mortality + model.egg_cannibalism_rate * larvae.sum()
        as_larva = model.larval_mortality + model.larval_cannibalism_rate * older
        alive *= np.exp(-(is_egg * as_egg + is_larva * as_larva) / n)
    return alive


def assert_matches(found, expected):
    assert found.certificate < 1e-9
    assert found.mean_date == pytest.approx(expected["mean_date"], abs=1e-8)
    assert found.fitness_level == pytest.approx(expected["fitness_level"], rel=1e-8)
    assert found.used_fraction == pytest.approx(expected["used_fraction"], rel=1e-8)


def test_the_defaults_are_the_intermediate_larval_cell():
    assert Phenology(**REFERENCE["cells"][4]["equilibrium"]["inputs"]) == Phenology()


@cells("larvae", "both")
def test_a_stable_schedule_matches_the_reference(cell):
    for expected in filter(None, [cell["equilibrium"], cell.get("equilibrium_egg_rate_per_year")]):
        found = Phenology(**expected["inputs"]).stable_schedule()
        if expected["roots_found"] > 1:
            assert found.uniqueness == "one of several"
            assert found.certificate < 1e-9
            assert -0.002 < found.mean_date < 0
            assert 0.114 < found.fitness_level < 0.117
            continue
        assert_matches(found, expected)
        assert found.uniqueness == ("unique" if cell["target"] == "larvae" else "not known")
        assert found.outside_advantage == pytest.approx(expected["outside_advantage"], rel=1e-6)
        if "eggs" in expected:
            np.testing.assert_allclose(found.eggs, expected["eggs"], rtol=1e-7)


@pytest.mark.parametrize("expected", REFERENCE["more_eggs"])
def test_ten_times_the_eggs(expected):
    assert_matches(Phenology(**expected["inputs"]).stable_schedule(), expected)


@cells("egg")
def test_the_range_of_stable_pulses_matches_the_reference(cell):
    for expected in (cell["equilibrium"], cell["equilibrium_egg_rate_per_year"]):
        found = Phenology(**expected["inputs"]).stable_schedule()
        ends = expected["earliest_stable_pulse"], expected["latest_stable_pulse"]
        assert (found.earliest_stable_date, found.latest_stable_date) == pytest.approx(ends)
        assert found.stable_pulse.sum() == expected["stable_pulse_count"]
        assert found.mean_date == pytest.approx(ends[0])
        assert (found.uniqueness, found.certificate < 1e-9) == ("one of several", True)


@cells("larvae")
def test_finer_steps_converge_to_the_tabulated_limits(cell):
    expected = cell["equilibrium"]
    model = Phenology(**expected["inputs"])
    assert model.stable_schedule().mean_date == pytest.approx(
        cell["published"]["mean_date"], abs=0.02
    )
    found = [model.replace(steps_per_year=n).stable_schedule() for n in (730, 1460, 2920)]
    for result, tabulated in zip(found, expected["finer_steps"].values(), strict=True):
        assert_matches(result, tabulated)
    for name, limit in expected["step_free_limit"].items():
        assert 2 * found[2][name] - found[1][name] == pytest.approx(limit, rel=1e-6)


@cells("egg", "larvae", "both")
def test_the_blurred_response_matches_the_reference_and_is_no_equilibrium(cell):
    found = Phenology(**cell["equilibrium"]["inputs"]).stable_schedule(method="blurred")
    got = found.mean_date, found.used_fraction, found.best_date_advantage
    assert got == pytest.approx(tuple(cell["blurred_fit"].values()), rel=1e-7)
    assert found.uniqueness == "no equilibrium"
    assert found.certificate > 0.05


def test_without_cannibalism_all_lay_on_the_best_date():
    model = Phenology(larval_cannibalism_rate=0)
    found = model.stable_schedule()
    assert (found.mean_date, found.uniqueness) == (pytest.approx(76 / 365), "unique")
    success = np.sin(2 * np.pi * (found.laying_date + 15 / 365)) - np.sqrt(0.5)
    np.testing.assert_allclose(found.fitness, success * np.exp(-0.1), rtol=1e-10)
    tied = model.replace(steps_per_year=730).stable_schedule()  # mid-season is between two dates
    assert (tied.stable_pulse.sum(), tied.uniqueness) == (2, "one of several")


@pytest.mark.parametrize("rate", [1e-13, 1e-30, 1e-320])
def test_vanishing_cannibalism_tends_to_none(rate):
    assert Phenology(larval_cannibalism_rate=rate).stable_schedule().mean_date == 76 / 365


def test_one_cohort_thins_itself_as_the_closed_form_says():
    """dN/dt = −c N² leaves 1 / (1 + c N t), to first order in the step."""
    lossless = {"egg_mortality": 0, "larval_mortality": 0, "hatching_age": 0}
    model = Phenology(**lossless, hatching_curve=[(0.1, 1), (0.1001, 1)], steps_per_year=5000)
    assert model.season([3000]).fitness.item() == pytest.approx(1 / 4, rel=3e-4)


settings = st.fixed_dictionaries(
    {
        "steps_per_year": st.integers(30, 120),
        "hatching_age": st.floats(0, 0.1),
        "maturation_age": st.floats(0.2, 1.2),
        "egg_mortality": st.floats(0, 5),
        "larval_mortality": st.floats(0, 5),
        "egg_cannibalism_rate": st.sampled_from([0, 1e-4, 1e-2, 1]),
        "larval_cannibalism_rate": st.sampled_from([0, 1e-4, 1e-2, 1]),
        "own_cohort_weight": st.sampled_from([0.5, 1]),
        "hatching_curve": st.lists(st.sampled_from([0, 0.05, 0.3, 1]), min_size=3, max_size=3).map(
            lambda p: list(zip([0.0101, 0.1, 0.2, 0.3, 0.4001], [0, 0.5, *p], strict=True))
        ),
    }
)


@given(settings, st.integers(0, 100))
def test_any_schedule_has_the_fitness_of_a_plain_simulation(parameters, seed):
    model, random = Phenology(**parameters), np.random.default_rng(seed)
    eggs = random.choice([0, 1, 300], len(model.laying_dates))
    np.testing.assert_allclose(model.season(eggs).fitness, plain_fitness(model, eggs), rtol=1e-9)


@given(settings)
def test_no_date_beats_a_stable_schedule_in_a_plain_simulation(parameters):
    model = Phenology(**parameters)
    found = model.stable_schedule()
    gain = plain_fitness(model, found.eggs.values) / found.fitness_level.item() - 1
    assert (found.eggs >= 0).all()
    assert found.eggs.sum() == pytest.approx(1e4, rel=1e-9)
    assert gain.max() < 1e-9
    assert gain[found.eggs > 0].min() > -1e-9


def test_a_schedule_that_fails_its_certificate_is_not_returned(monkeypatch):
    between = equilibria._between
    monkeypatch.setattr(equilibria, "_between", lambda *given: np.roll(between(*given), 1))
    with pytest.raises(cohorts.SimulationError, match="from stable"):
        Phenology().stable_schedule()


def test_functions_serve_as_curve_and_as_schedule():
    model = Phenology(hatching_curve=lambda t: max(np.sin(2 * np.pi * t) - np.sqrt(0.5), 0))
    xr.testing.assert_allclose(model.stable_schedule(), Phenology().stable_schedule(), atol=1e-9)
    even = model.season(lambda date: 7)
    np.testing.assert_allclose(even.eggs, 1e4 / 91)
    xr.testing.assert_identical(model.season(even.eggs), even)
    recorded = json.loads(even.attrs["parameters"])
    assert Phenology(**recorded) == pickle.loads(pickle.dumps(model)) == model
    assert not set(model.stable_schedule().variables) & set(recorded)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cohorts.simulate(Phenology(), 1), "stable_schedule"),
        (lambda: Phenology().stable_schedule("fast"), "'exact' or 'blurred'"),
        (lambda: Phenology(own_cohort_weight=0), "own_cohort_weight"),
        (lambda: Phenology(hatching_age=15), "later than hatching_age"),
        (lambda: Phenology(season_length=1e-4), "No egg could hatch"),
        (lambda: Phenology(steps_per_year=100_000), "too many"),
        (lambda: Phenology(hatching_curve=[(90, 0), (120, 1)]), "Divide days by 365"),
        (lambda: Phenology(hatching_curve=[(0.2, 0), (0.1, 1)]), "in order"),
        (lambda: Phenology(hatching_curve=lambda t: 80), "from 0 to 1, but is 80"),
        (lambda: Phenology(hatching_curve=lambda t: 1, season_length=0.5), "only one"),
        (lambda: Phenology().season([1, 2]), "each of the 91"),
        (lambda: Phenology().season(lambda t: -1), "from 0 up"),
        (lambda: Phenology().season(lambda t: t > 90), "0 on all dates"),
        (
            lambda: Phenology(hatching_age=0).season(Phenology().stable_schedule().eggs),
            "other dates",
        ),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        call()


def test_format_1_opens():
    """The file holds the default stable schedule. It must never be written again."""
    stored = cohorts.load(DATA / "formats" / "1_phenology.nc")
    assert_matches(stored, REFERENCE["cells"][4]["equilibrium"])
    assert (stored.uniqueness, len(cohorts.plots.overview(stored))) == ("unique", 2)
