import pickle

import numpy as np
import pytest
import xarray as xr

import cohorts
from cohorts import Mesh
from cohorts.models import Perch, PikeCannibalism
from tests.evolving import RickerStages, Unstocked
from tests.examples import Bertalanffy, Oenothera, Soay, slow

COARSE = Mesh(classes=125)
CASES = [f"{preset}_variance_{v}" for preset in ("calibrated", "as_printed") for v in (3, 10)]


def threshold(**parameters):
    model = PikeCannibalism(**parameters)
    return cohorts.stability_threshold(model, "offspring_length_variance", (1, 20), method=COARSE)


@pytest.mark.parametrize("name", [*CASES, "competition_variance_3"])
def test_pike_matches_the_reference(name, reference):
    case = reference("pike_cannibalism")["cases"][name]
    found, expected = cohorts.equilibrium(PikeCannibalism(**case["overrides"])), case["equilibrium"]
    ours = [found.abundance, found.mean_length, found.births, found.young, found.young_length]
    ours += [found.recruits / found.young, *found.number.values.reshape(5, -1).sum(axis=1)]
    np.testing.assert_allclose(ours, np.hstack(list(expected.values())[:7]), rtol=1e-8)
    assert found.spectral_radius == pytest.approx(expected["eigenvalue_modulus"], rel=1e-5)
    assert found.multiplier_angle[0] == pytest.approx(expected["eigenvalue_angle"], rel=1e-5)
    assert found.stable == (expected["eigenvalue_modulus"] < 1)


def test_the_pike_threshold(reference):
    found = cohorts.stability_threshold(PikeCannibalism(), "offspring_length_variance", (3, 10))
    assert found == pytest.approx(
        reference("pike_cannibalism")["critical_variance"]["calibrated"], abs=1e-3
    )
    there = cohorts.equilibrium(PikeCannibalism(offspring_length_variance=found))
    assert 2 * np.pi / there.multiplier_angle[0] == pytest.approx(11.52, abs=0.02)


@pytest.mark.filterwarnings("ignore:.*under half a class")
@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("victim_ratio_log_mean", [-1.7, -1.6], [7.62, 7.67]),
        slow("offspring_log_length_intercept", [3.8, 3.95, 4.2], [1.57, 9.38, 12.08]),
        slow("victim_ratio_log_sd", [0.2, 0.25], [10.14, 9.99]),
        slow("growth_sd_scale", [3, 4, 6, 7, 8], [6.41, 6.00, 4.75, 3.87, 2.75]),
        slow("cannibalism_intensity", [0.02, 0.05, 0.1, 1], [8.36, 10.29, 11.12, 12.88]),
    ],
)
@pytest.mark.slow
def test_pike_thresholds_match_a_separate_implementation(name, values, expected):
    np.testing.assert_allclose([threshold(**{name: value}) for value in values], expected, atol=0.1)


@pytest.mark.parametrize(
    ("intensity", "growth", "mortality", "expected"),
    [
        (0.01, 1e-5, 1e-5, 3.8),
        slow(0.05, 1e-4, 1e-4, 6.8),
        slow(0.1, 1e-3, 0, 9.9),
        slow(0.1, 0, 1e-4, 9.4),
    ],
)
@pytest.mark.slow
def test_competition_lowers_the_threshold(intensity, growth, mortality, expected):
    found = threshold(
        cannibalism_intensity=intensity, competition_growth=growth, competition_mortality=mortality
    )
    assert found == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize(
    "parameters",
    [
        {"egg_fraction": 0.5},
        {"offspring_log_length_intercept": 3.75},
        {"victim_ratio_log_mean": -1.4},
        slow({"victim_ratio_log_sd": 0.35}),
        slow({"growth_sd_scale": 10}),
        slow({"cannibalism_intensity": 0.005}),
    ],
)
def test_a_range_without_a_threshold_says_which_side_it_is_on(parameters):
    with pytest.raises(cohorts.ParameterError, match="is stable at all of 7 values"):
        threshold(**parameters)


def test_the_perch_fixed_point_from_the_standard_start(reference):
    expected = reference("perch")["cases"][1]["after_years"]["10"]
    model = Perch(window_lower=0, window_upper=0.5)
    found = cohorts.equilibrium(model)
    table = np.column_stack([found.number, found.irreversible_mass, found.reversible_mass])
    np.testing.assert_allclose(
        table[1:], expected["cohorts"][1:], rtol=1e-4
    )  # it is still settling
    assert found.resource == pytest.approx(expected["resource"], rel=1e-4)
    assert found.birth_year.values.tolist() == list(range(-12, 1))
    np.testing.assert_allclose(
        cohorts.simulate(model, 20, initial=found).abundance, found.abundance, rtol=1e-4
    )


@pytest.mark.parametrize(
    ("upper", "stable"), [(0.25, False), slow(0.31, True), slow(0.71, True), slow(0.72, False)]
)
def test_perch_is_stable_where_simulations_settle(upper, stable):
    assert cohorts.equilibrium(Perch(window_lower=0, window_upper=upper)).stable == stable


def test_a_disturbance_of_perch_grows_by_the_leading_multiplier():
    model = Perch(window_lower=0, window_upper=0.25)
    found = cohorts.equilibrium(model)
    nudged = found.assign(number=found.number * (1 + 1e-7))  # small enough to stay linear
    away = cohorts.simulate(model, 14, initial=nudged, rtol=1e-12).births - found.births
    assert found.multiplier_angle[0] == pytest.approx(np.pi)
    assert away[-1] / away[-2] == pytest.approx(-found.spectral_radius.item(), rel=2e-3)


class Annual(Bertalanffy):
    """Newborns alone breed, with Ricker's crowding: the multiplier at equilibrium is 1 - rate."""

    rate: float = cohorts.parameter(1.5)

    def mortality(self, fish, lake):
        return 100 * fish.age

    def fecundity(self, fish, lake):
        return np.exp(self.rate * (1 - lake.total(lambda other: 1) / 4))


@pytest.mark.parametrize("rate", [1.5, 3.5])
def test_a_closed_form_stable_or_chaotic(rate):
    found = cohorts.equilibrium(Annual(rate=rate))
    assert found.births == pytest.approx(4)
    assert found.spectral_radius == pytest.approx(rate - 1, rel=1e-6)


def test_a_closed_form_threshold():
    assert cohorts.stability_threshold(Annual(), "rate", (3, 1.2)) == pytest.approx(2, abs=1e-5)
    with pytest.raises(cohorts.ParameterError, match="is unstable at all"):
        cohorts.stability_threshold(Annual(), "rate", (2.5, 3))


def test_a_threshold_is_sought_from_the_initial_state():
    """With a survival s, the multiplier is 1 - (1 - s) ln(eggs / (1 / s - 1))."""
    start = cohorts.State(young=0, adults=1)
    found = cohorts.stability_threshold(Unstocked(), "eggs", (20, 90), initial=start)
    assert found == pytest.approx(np.expm1(2) * np.exp(2 / (1 - np.exp(-2))), rel=1e-5)
    with pytest.raises(cohorts.SimulationError, match=r"At eggs = 20: .*dies out"):
        cohorts.stability_threshold(Unstocked(), "eggs", (20, 90))


def test_the_error_of_a_population_that_dies_out_survives_pickle():
    with pytest.raises(cohorts.SimulationError) as caught:
        cohorts.equilibrium(RickerStages(eggs=1))
    again = pickle.loads(pickle.dumps(caught.value))
    assert (type(again), str(again)) == (caught.type, str(caught.value))
    assert "dies out" in str(again)


def test_failure_is_never_returned_as_an_answer():
    class Unlimited(Oenothera):
        def offspring_survival(self, population):
            return 1 + 0 * population.total()

    with pytest.raises(cohorts.SimulationError, match="No equilibrium was found"):
        cohorts.equilibrium(Unlimited(), method=Mesh(classes=40))
    with pytest.raises(cohorts.SimulationError, match="dies out"):
        cohorts.equilibrium(PikeCannibalism(egg_fraction=0), method=COARSE)
    with pytest.raises(cohorts.SimulationError, match="dies out"):
        cohorts.equilibrium(
            Annual(rate=-1), initial=cohorts.State(cohorts.Cohorts(number=1, length=10))
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cohorts.equilibrium(Soay()), "Use cohorts.demography"),
        (lambda: cohorts.stability_threshold(Annual(), "rat", (1, 2)), "Did you mean 'rate'"),
        (lambda: cohorts.stability_threshold(Annual(), "rate", 2), "two limits"),
        (
            lambda: cohorts.stability_threshold(PikeCannibalism(), "mesh_size", (9, 99)),
            "continuous",
        ),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(cohorts.ParameterError, match=message):
        call()


def test_an_equilibrium_can_be_saved_and_drawn(tmp_path):
    for found in (
        cohorts.equilibrium(PikeCannibalism(), method=COARSE),
        cohorts.equilibrium(Annual()),
    ):
        cohorts.save(found, tmp_path / "equilibrium.nc")
        xr.testing.assert_identical(cohorts.load(tmp_path / "equilibrium.nc"), found)
        assert cohorts.plots.overview(found)[1].get_title().startswith("multipliers: stable")
